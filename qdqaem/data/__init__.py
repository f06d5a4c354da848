"""Rows to fit, in memory or on a Dask cluster, visited block by block."""
