"""Files and Python objects become chunks of edges. Nothing here knows of stores or Dask clusters."""
