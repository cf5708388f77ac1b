"""The engine runs tasks on Dask's threads or a cluster, with a memory budget, a block cache and progress."""
