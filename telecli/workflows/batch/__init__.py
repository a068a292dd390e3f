"""Dask workers that telecli asks of SLURM, PBS or SGE. Needs the `cluster` extra."""
