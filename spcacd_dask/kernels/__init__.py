"""Kernels are compiled loops over arrays. They are serial and release the GIL; Dask has the threads."""
