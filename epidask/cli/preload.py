"""What the fork server of `runtime.warm` imports for the workers."""

import gc
import importlib
import os

# Dask would set these before it started a worker.
for library in ("OMP", "MKL", "OPENBLAS"):
    os.environ[f"{library}_NUM_THREADS"] = "1"
gc.disable()
for module in (
    "distributed",
    "epidask.jobs.preparing",
    "scipy.signal",
    "scipy.stats",
    "sklearn.ensemble",
):
    importlib.import_module(module)
importlib.import_module("epidask.numerics.jit").load_numba()
# What is frozen is never searched for garbage, so its pages stay shared among the workers.
gc.freeze()
gc.enable()
