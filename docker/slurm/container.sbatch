#!/bin/bash
# sbatch [-n RANKS] [-t TIME] container.sbatch IMAGE.sif CASE.toml [options of dememo run]
# UNTRIED with Apptainer itself. APPTAINER_BIND adds folders outside the working one.
#SBATCH --job-name=dememo
#SBATCH --ntasks=4
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

image=${1:?give the image and then the case}
shift

# Ranks in separate user namespaces cannot read each other's memory directly.
export UCX_POSIX_USE_PROC_LINK=n UCX_TLS=${UCX_TLS:-^cma}

status=0
srun --mpi=pmi2 --kill-on-bad-exit=0 apptainer run --bind "$PWD" "$image" "$@" --resume || status=$?

# 75 means stopped with a checkpoint. scancel ends this shell too, so it never gets here.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < ${DEMEMO_REQUEUES:-20})); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
