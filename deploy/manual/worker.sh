#!/bin/sh
# Start workers on this machine: worker.sh tls://HOST:PORT [PROCESSES [THIS_HOST]]
set -eu
: "${DASK_CONFIG:?must name a folder made by make-certificates.sh}"
scheduler=${1:?usage: worker.sh tls://HOST:PORT [PROCESSES [THIS_HOST]]}
# With no --host a worker listens on every interface. By default it gets the one address from
# which this machine reaches the scheduler; connecting a UDP socket finds that and sends nothing.
host=${3:-$(python3 -c '
import socket, sys, urllib.parse
probe = socket.socket(type=socket.SOCK_DGRAM)
probe.connect((urllib.parse.urlsplit("//" + sys.argv[1].split("://")[-1]).hostname, 8786))
print(probe.getsockname()[0])
' "$scheduler")}
# To Dask, -1 is one for each core that this process may use. nproc would obey OMP_NUM_THREADS.
exec dask worker "$scheduler" --host "$host" --nworkers="${2:--1}" --nthreads 1 \
    --dashboard-address 127.0.0.1:0
