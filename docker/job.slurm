#!/usr/bin/env bash
# Solve on a Slurm cluster. The arguments are those of `petsc-mca solve`:
#   sbatch docker/job.slurm --resistance R.npy --inputs V.csv
# VENV names the environment; IMAGE an Apptainer image to use in its place; LAUNCH the launcher.
#SBATCH --job-name=petsc-mca
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --time=00:20:00
set -euo pipefail

# Load here the modules that were loaded for `make setup`, such as: module load openmpi petsc

export OMP_NUM_THREADS=1
read -ra launch <<<"${LAUNCH:-srun --mpi=pmix}" # `srun --mpi=list` shows the choices
if [ -n "${IMAGE:-}" ]; then
    program=(apptainer run --sharens "$IMAGE") # a node's ranks must share a namespace
else
    program=("${VENV:-.venv}/bin/petsc-mca")
fi
[ $# -gt 0 ] || set -- --case typical --size 4096

"${launch[@]}" "${program[@]}" doctor
"${launch[@]}" "${program[@]}" solve --save "results/run-$SLURM_JOB_ID" "$@"
