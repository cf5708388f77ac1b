"""These kernels hash the nodes' ids, and sum the hashes over each node's neighbours."""

import numpy as np

from .jit import HALF, inline, kernel, u64

LANES = 4  # An id's hash has so many signed bytes.
ZERO = ord("0")


@inline
def _mixed(value: np.uint64) -> np.uint32:
    """Give the high half of one step of Steele, Lea and Flood's SplitMix64."""
    value += u64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> u64(27))) * u64(0x94D049BB133111EB)
    return np.uint32((value ^ (value >> u64(31))) >> HALF)


@kernel
def hash_integers(ids: np.ndarray, out: np.ndarray) -> None:
    for node in range(len(ids)):
        out[node] = _mixed(u64(ids[node]))


@kernel
def hash_texts(offsets: np.ndarray, data: np.ndarray, out: np.ndarray) -> None:
    """Hash text ids. One that spells a whole number hashes as that, as a new id can turn all into text."""
    for node in range(len(out)):
        start = offsets[node]
        stop = offsets[node + 1]
        is_number = 0 < stop - start < 20 and (data[start] != ZERO or stop - start == 1)
        number = u64(0)
        text = u64(0xCBF29CE484222325)  # Any other id is hashed by FNV-1a.
        for at in range(start, stop):
            digit = u64(data[at]) - u64(ZERO)
            is_number = is_number and digit < u64(10)
            number = number * u64(10) + digit
            text = (text ^ u64(data[at])) * u64(0x100000001B3)
        out[node] = _mixed(number if is_number else text)


@kernel
def sum_neighbours(
    indptr: np.ndarray, indices: np.ndarray, weights: np.ndarray | None, hashes: np.ndarray, out: np.ndarray
) -> None:
    """Set out[lane, i] to the sum over i's neighbours j of sqrt(weight) times j's byte in that lane."""
    for row in range(len(indptr) - 1):
        first = second = third = fourth = 0.0
        for at in range(u64(indptr[row]), u64(indptr[row + 1])):
            id_hash = hashes[indices[at]]
            factor = 1.0
            if weights is not None:
                factor = np.sqrt(np.float64(weights[at]))
            first += factor * np.int8(id_hash)
            second += factor * np.int8(id_hash >> 8)
            third += factor * np.int8(id_hash >> 16)
            fourth += factor * np.int8(id_hash >> 24)
        out[0, row] = first
        out[1, row] = second
        out[2, row] = third
        out[3, row] = fourth
