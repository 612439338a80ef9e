# Everything that depends on the cluster. Edit this file; the other scripts read it.
# A variable that is already set in the environment wins.

# Modules that the environment was built against, like "gcc openmpi petsc/3.22-complex".
: "${DISTBIE_MODULES:=}"

# The environment that scripts/setup made.
: "${DISTBIE_VENV:=$DISTBIE_SLURM/../.venv}"

: "${DISTBIE_ACCOUNT:=}"
: "${DISTBIE_PARTITION:=}"

# The value for srun --mpi, like pmix or pmi2; `srun --mpi=list` shows the choices. Left empty, the environment's own
# mpiexec starts the ranks.
: "${DISTBIE_SRUN_MPI:=}"
