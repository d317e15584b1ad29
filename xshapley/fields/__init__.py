"""xarray and dask: read the layout of the runs, apply weights, carry CF metadata."""
