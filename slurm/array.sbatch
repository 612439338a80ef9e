#!/bin/bash
# One task of a job array, numbered from 1: FOLDER, then the cases. One case is shared out by frequency, in
# DISTBIE_PARTS parts; of several, each task takes one.
#SBATCH --job-name=distbie-array
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -e
: "${DISTBIE_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
source "$DISTBIE_SLURM/common.sh"
folder=$1 task=$SLURM_ARRAY_TASK_ID
shift
mkdir -p -- "$folder"
if [ $# = 1 ]; then
  solve_until_done "$1" --part "$task/${DISTBIE_PARTS:-$SLURM_ARRAY_TASK_COUNT}" -o "$folder/part-$task.h5"
else
  solve_until_done "${!task}" -o "$folder/$task-$(basename -- "${!task}" .toml).h5"
fi
