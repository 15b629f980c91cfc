#!/bin/sh
# Start a scheduler on one address of this machine: scheduler.sh [HOST [PORT]]
set -eu
: "${DASK_CONFIG:?must name a folder made by make-certificates.sh}"
# The status pages ask for no certificate, so they stay on loopback.
exec dask scheduler --protocol tls --host "${1:-127.0.0.1}" --port "${2:-8786}" \
    --dashboard-address 127.0.0.1:0
