# From the root of a clone: docker build --file deploy/docker/Dockerfile --tag tlevy .
FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY tlevy_dask /src/tlevy_dask
RUN pip install --no-cache-dir "/src[s3]"

# A new Compose volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 tlevy && install -d -o tlevy /data /tls
COPY deploy/run.toml deploy/make-certificates.sh /home/tlevy/

# A number, so that Kubernetes can tell that it is not root.
USER 1000
WORKDIR /home/tlevy
CMD ["tlevy", "--help"]
