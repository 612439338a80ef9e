#!/bin/bash
# One case. The arguments are those of `distbie solve`.
#SBATCH --job-name=distbie
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -e
: "${DISTBIE_SLURM:=$SLURM_SUBMIT_DIR/slurm}"
source "$DISTBIE_SLURM/common.sh"
solve_until_done "$@"
