"""These are the sizes at which the method changes. docs/method.md says what happens on each side of them.

Each depends on the graph and K alone, so that every machine gives the same result. Modules read them as
`sizes.NAME`, which lets a test lower one.
"""

FEW_NODES = 100  # Fewer nodes give too little evidence to merge splinters, or to replace the hard threshold.
TOO_FEW_TO_TELL = 200  # Fewer edges than this cannot show whether their communities are real.
EXACT_NODES = 3000  # Up to here, a loss visits every pair of nodes.
SAMPLE_NODES = 50_000  # The spectral start may be found on a sample, if that can have so many nodes.
SMALL_EDGES = 100_000  # A graph with no more edges is searched thoroughly, since its passes are nearly free.
TASK_NONZEROS = 1 << 21  # One task holds and searches a graph of up to so many non-zeros.
SPECTRAL_FIRST_K = 48  # Up to this K the spectral start goes first, and above it the multilevel one.
DENSE_K = 1024  # Above this K, a fit that has a choice holds no K x K matrix.


def is_small(edges: int) -> bool:
    return edges <= SMALL_EDGES
