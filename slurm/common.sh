# Shared by the scripts in this folder. Needs DISTBIE_SLURM, this folder.

source "$DISTBIE_SLURM/site.sh"
# After --export=NONE, the job's steps would get none of what is set up here, and it has not read the profile.
[ -z "${SLURM_JOB_ID:-}" ] || export SLURM_EXPORT_ENV=ALL PATH
[ -z "$DISTBIE_MODULES" ] || command -v module >/dev/null || source /etc/profile || true
for name in $DISTBIE_MODULES; do module load "$name"; done

distbie=$DISTBIE_VENV/bin/distbie
launcher=("$DISTBIE_VENV/bin/mpiexec")
[ -z "$DISTBIE_SRUN_MPI" ] || launcher=(srun "--mpi=$DISTBIE_SRUN_MPI" --kill-on-bad-exit)
site_flags=(${DISTBIE_ACCOUNT:+"--account=$DISTBIE_ACCOUNT"} ${DISTBIE_PARTITION:+"--partition=$DISTBIE_PARTITION"})

# Without --ntasks, as after --nodes=2 --exclusive, SLURM says only how many fit on each node, like 64(x2),32.
job_tasks() {
  local total=0 entry
  [ -z "${SLURM_NTASKS:-}" ] || { echo "$SLURM_NTASKS"; return; }
  for entry in ${SLURM_TASKS_PER_NODE//,/ }; do
    [[ $entry =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]] && total=$((total + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
  done
  echo $((total > 0 ? total : 1))
}

# Runs `distbie solve --resume` with these arguments. When SLURM warns of the time limit, the ranks write a checkpoint
# and the job goes back into the queue, if it has got any further. Its first two runs go back anyway, since they may
# have had kernels to compile.
solve_until_done() {
  local warned= status=0 child advanced= mark=$PWD/.distbie-progress-${SLURM_JOB_ID:-$$}
  DISTBIE_PROGRESS_MARK=$mark "${launcher[@]}" -n "$(job_tasks)" "$distbie" solve --resume "$@" &
  child=$!
  trap 'warned=yes; kill -USR1 "$child" 2>/dev/null || true' USR1
  # A trapped signal ends `wait` early, so wait until the launcher is really gone.
  while wait "$child" && status=0 || status=$?; kill -0 "$child" 2>/dev/null; do :; done
  if [ -e "$mark" ]; then advanced=yes && rm -f -- "$mark"; fi
  # Warned while still starting, the ranks die with some other status, and have lost nothing.
  if [ "$status" = 75 ] || { [ -n "$warned" ] && [ "$status" -gt 3 ]; }; then
    if [ -z "$advanced" ] && [ "${SLURM_RESTART_COUNT:-0}" -ge 2 ]; then
      echo "distbie: error: the job got no further than its checkpoint; submit it again with a longer --time" >&2
      return 1
    fi
    echo "requeueing job $SLURM_JOB_ID"
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
  fi
  return "$status"
}
