"""Jobs on local workers or on Dask. It knows nothing of radio."""
