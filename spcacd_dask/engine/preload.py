"""The process that local workers are forked from imports this module, so that they share what it loads."""

import gc
import importlib

gc.disable()  # Importing makes many objects and no garbage.
try:
    for module in ("distributed", "spcacd_dask.api.job", "spcacd_dask.engine.workers"):
        importlib.import_module(module)
finally:
    gc.freeze()
    gc.enable()
