"""Where tasks run: Dask threads or a cluster, with a memory budget, a block cache and progress."""
