# docker compose --file deploy/docker/compose.yaml run --build --rm client
#
# The store is paths.zarr in the volume tlevy_data. No port is published, the network has no way
# out, and the scheduler answers only to holders of the key in the volume tlevy_tls.
name: tlevy

x-node: &node
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  user: "1000"
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    DASK_CONFIG: /tls
  volumes: ["data:/data", "tls:/tls"]

services:
  certificates:
    <<: *node
    command: [sh, make-certificates.sh, /tls]

  scheduler:
    <<: *node
    command:
      [dask, scheduler, --host, "tls://scheduler:8786", --dashboard-address, "127.0.0.1:0"]
    depends_on:
      certificates: {condition: service_completed_successfully}

  worker:
    <<: *node
    command:
      - dask
      - worker
      - tls://scheduler:8786
      - --interface=eth0
      - --nthreads=1
      - --dashboard-address=127.0.0.1:0
    deploy: {replicas: 2}
    depends_on: [scheduler]

  client:
    <<: *node
    command:
      [tlevy, run, run.toml, --output, /data/paths.zarr, --scheduler, "tls://scheduler:8786"]
    depends_on: [worker]

networks:
  default: {internal: true}

volumes:
  data: {}
  tls: {}
