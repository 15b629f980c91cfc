"""Carry out a run file on Dask workers that Slurm starts.

    python deploy/slurm/jobqueue.py deploy/run.toml --jobs 8 --cores 16 --output STORE

Other options go to `tlevy run`. The queue and the account are read from dask-jobqueue's own
configuration. DASK_CONFIG must name a folder made by make-certificates.sh, on a file system that
the nodes share.
"""

import argparse
import socket
import subprocess
import sys

from distributed import Security

try:
    from dask_jobqueue import SLURMCluster
except ImportError:
    sys.exit('dask-jobqueue is missing. In a clone of tlevy_dask, run: pip install ".[hpc]"')

GB_A_CORE = 2  # a task holds a few copies of one chunk


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("file", help="the run file")
    parser.add_argument("--jobs", type=int, default=2, help="Slurm jobs to submit")
    parser.add_argument("--cores", type=int, default=1, help="worker processes in each job")
    parser.add_argument("--walltime", default="01:00:00", help="time limit of each job")
    parser.add_argument("--host", default=socket.gethostname(), help="where the scheduler listens")
    parser.add_argument("--interface", help="where the workers listen, such as ib0; else on all")
    args, for_tlevy = parser.parse_known_args()

    security = Security()
    if not security.require_encryption:
        parser.error("DASK_CONFIG must name a folder made by make-certificates.sh")

    with SLURMCluster(
        n_workers=args.jobs * args.cores,
        cores=args.cores,
        processes=args.cores,
        memory=f"{GB_A_CORE * args.cores}GB",
        walltime=args.walltime,
        security=security,
        interface=args.interface,
        # The status pages ask for no certificate, so they stay on loopback.
        scheduler_options={"host": args.host, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        run = ["run", args.file, "--scheduler", cluster.scheduler_address, *for_tlevy]
        return subprocess.call([sys.executable, "-m", "tlevy_dask", *run])


if __name__ == "__main__":
    sys.exit(main())
