#!/bin/sh
# Start workers on this machine: worker.sh tls://HOST:PORT [PROCESSES]
set -eu
: "${DASK_CONFIG:?must name a folder made by make-certificates.sh}"
# Workers listen on the one address from which they reach the scheduler.
exec dask worker "${1:?usage: worker.sh tls://HOST:PORT [PROCESSES]}" \
    --nworkers "${2:-$(nproc)}" --nthreads 1 --dashboard-address 127.0.0.1:0
