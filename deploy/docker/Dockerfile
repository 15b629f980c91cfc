# From the root of a clone: docker build --file deploy/docker/Dockerfile --tag tlevy .
FROM python:3.13-slim

COPY pyproject.toml README.md /src/
COPY tlevy_dask /src/tlevy_dask
RUN pip install --no-cache-dir "/src[s3]"

# Compiled code serves only the processor that it was made for, so name a level that all the machines
# share. This one is AVX2; for ARM, or for older machines, build with --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN python -m tlevy_dask._precompile

# A new Compose volume takes its owner from the folder that it is mounted on.
RUN useradd --create-home --uid 1000 tlevy && install -d -o tlevy /data /tls
COPY deploy/run.toml deploy/make-certificates.sh /home/tlevy/

# A number, so that Kubernetes can tell that it is not root.
USER 1000
WORKDIR /home/tlevy
CMD ["tlevy", "--help"]
