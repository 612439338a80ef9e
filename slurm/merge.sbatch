#!/bin/bash
# Gathers what array.sbatch wrote, given the same arguments: FOLDER/merged.h5 for frequencies, FOLDER/all.csv for cases.
#SBATCH --job-name=distbie-merge
#SBATCH --ntasks=1
set -e
: "${DISTBIE_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
source "$DISTBIE_SLURM/common.sh"
folder=$1 results=()
shift
if [ $# = 1 ]; then
  for task in $(seq "${DISTBIE_PARTS:?}"); do results+=("$folder/part-$task.h5"); done
  "$distbie" merge "${results[@]}" -o "$folder/merged.h5"
else
  for task in $(seq $#); do results+=("$folder/$task-$(basename -- "${!task}" .toml).h5"); done
  "$distbie" export "${results[@]}" -o "$folder/all.csv"
fi
