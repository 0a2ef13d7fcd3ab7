"""Run many independent tasks: here, on local processes or on a Dask cluster."""
