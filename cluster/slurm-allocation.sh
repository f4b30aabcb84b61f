#!/usr/bin/env bash
#SBATCH --job-name=epidask
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --requeue
# Scheduler and workers in one allocation. Match the cores and memory above to the profile's.
# Usage: sbatch slurm-allocation.sh tensor.zarr fit.zarr slurm.yaml
exec epidask fit "$1" -o "$2" --cluster "$3" --in-allocation
