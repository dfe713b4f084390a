# shellcheck shell=bash disable=SC2034
# Everything that depends on the cluster. jobs/submit reads it, and so does every job.

# Who pays, and where jobs run. These are sbatch's own variables.
# export SBATCH_ACCOUNT=myproject
# export SBATCH_PARTITION=compute

# What puts `fracplateau` and its MPI on PATH. The default is what `./run setup` has made.
# module load petsc slepc python
# source "$HOME/venvs/fracplateau/bin/activate"
made_by_run=${FRACPLATEAU_VENV:-$FRACPLATEAU_JOBS/../.venv}/fracplateau.sh
# shellcheck disable=SC1090
if [[ -f $made_by_run ]]; then source "$made_by_run"; fi

# What starts the ranks; "-n RANKS" is appended. Many sites prefer "srun --mpi=pmix".
LAUNCHER=${LAUNCHER:-mpiexec}

# How often a job may requeue itself.
MAX_REQUEUES=${MAX_REQUEUES:-20}
