"""This package finds overlapping communities in graphs too large for memory, on Dask and Zarr."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import SpcacdError
from .version import __version__

if TYPE_CHECKING:
    from .api.edge_model import EdgeModel
    from .api.estimators import SPCACD, SPCAEig
    from .api.functions import generate_graph, load_result, local_community, read_graph
    from .graph.graph import Graph
    from .result.result import Result

__all__ = [
    "SPCACD",
    "EdgeModel",
    "Graph",
    "Result",
    "SPCAEig",
    "SpcacdError",
    "__version__",
    "generate_graph",
    "load_result",
    "local_community",
    "read_graph",
]

# Names are imported on first use, so that `spcacd --help` loads no numerical library.
_HOMES = {
    "SPCACD": "api.estimators",
    "SPCAEig": "api.estimators",
    "EdgeModel": "api.edge_model",
    "Graph": "graph.graph",
    "Result": "result.result",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api.functions')}"), name)


def __dir__() -> list[str]:
    return __all__
