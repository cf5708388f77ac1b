"""Compiled loops: arrays in, arrays out. They are serial and release the GIL; Dask has the threads."""
