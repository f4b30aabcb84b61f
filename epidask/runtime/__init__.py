"""Getting a Dask client and running tasks on it: progress, retries and resume."""
