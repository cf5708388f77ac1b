#!/usr/bin/env bash
# Runs a script from jobs/ on a compute node, where it starts the scheduler and submits the workers.
# From the top of the checkout, with the environment active:
#   sbatch deploy/slurm/submit.sbatch fit_graph edges.tsv -o run/ --slurm 4 --interface ib0
#SBATCH --job-name=spcacd
#SBATCH --cpus-per-task=2
#SBATCH --mem=16G
#SBATCH --time=04:00:00
set -euo pipefail

export DASK_CONFIG="${DASK_CONFIG:-$PWD/deploy/dask/worker.yaml}"
# The worker jobs must not inherit this job's memory request.
unset SLURM_MEM_PER_NODE SLURM_MEM_PER_CPU
exec python -m "jobs.$1" "${@:2}"
