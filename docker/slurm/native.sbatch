#!/bin/bash
# sbatch [-n RANKS] [-t TIME] native.sbatch CASE.toml [options of dememo run]
# Submit it where the command `dememo` works: the job inherits that environment.
#SBATCH --job-name=dememo
#SBATCH --ntasks=4
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

status=0
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=0 dememo run "$@" --resume || status=$?

# 75 means stopped with a checkpoint. scancel ends this shell too, so it never gets here.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < ${DEMEMO_REQUEUES:-20})); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
