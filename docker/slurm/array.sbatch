#!/bin/bash
# sbatch --array=1-N [-n RANKS] [-t TIME] array.sbatch LIST [options of dememo run]
# Task i runs the case on line i of LIST, and writes to results/<i>-<case name>.
#SBATCH --job-name=dememo
#SBATCH --ntasks=1
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

list=${1:?give a file that names one case on each line}
task=${SLURM_ARRAY_TASK_ID:?submit this with --array=1-N}
shift
case_file=$(awk -v line="$task" 'NR == line { sub(/\r$/, ""); print }' "$list")
if [[ -z $case_file ]]; then
    echo "error: $list has no case on line $task; tasks count from 1" >&2
    exit 2
fi

status=0
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --kill-on-bad-exit=0 dememo run "$case_file" "$@" --resume \
    -o "results/$task-$(basename "$case_file" .toml)" || status=$?

# 75 means stopped with a checkpoint. scancel ends this shell too, so it never gets here.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < ${DEMEMO_REQUEUES:-20})); then
    # The last task's own id is that of the whole array.
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$task"
fi
exit "$status"
