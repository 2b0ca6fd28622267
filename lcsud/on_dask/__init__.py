"""One of our workers beside each Dask worker. Dask finds the machines; no matrix data goes through it."""
