#!/usr/bin/env bash
#PBS -N epidask
#PBS -l select=2:ncpus=8:mem=16GB
#PBS -l walltime=04:00:00
#PBS -r y
# Scheduler and workers in one allocation. Match the cores and memory above to the profile's.
# Usage: qsub -V -v INPUT=tensor.zarr,OUTPUT=fit.zarr,PROFILE=pbs.yaml pbs-allocation.sh
cd "$PBS_O_WORKDIR" || exit 2
exec epidask fit "$INPUT" -o "$OUTPUT" --cluster "$PROFILE" --in-allocation
