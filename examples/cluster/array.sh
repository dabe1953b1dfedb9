#!/bin/sh
# The same card as a job array, which needs no Dask. Run `lapht generate slurm.toml` first.
#SBATCH --partition=debug
#SBATCH --array=0-3
#SBATCH --time=00:20:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G

export POCL_MAX_PTHREAD_COUNT="$SLURM_CPUS_PER_TASK"
exec lapht run slurm.toml --shard "$SLURM_ARRAY_TASK_ID/$SLURM_ARRAY_TASK_COUNT"
