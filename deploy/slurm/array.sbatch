#!/bin/sh
# Fill a store from a job array, with no Dask scheduler:
#
#   tlevy create deploy/run.toml --output STORE
#   sbatch deploy/slurm/array.sbatch STORE
#
# After a failure submit the whole array again; shards that are finished end at once.
#SBATCH --job-name=tlevy
#SBATCH --array=0-15
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
set -eu
shard=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))
# Where Slurm does not bind a task to its cores, Dask would start a thread for each of the node's.
export DASK_NUM_WORKERS="$SLURM_CPUS_PER_TASK"
exec tlevy resume "${1:?usage: sbatch array.sbatch STORE}" --shard "$shard/$SLURM_ARRAY_TASK_COUNT"
