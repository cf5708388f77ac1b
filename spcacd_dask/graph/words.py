"""This module draws words for a generated graph's nodes, and writes them in pieces as SciPy's .npz."""

import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..storage.location import Location

VOCABULARY = 10_000
WORDS_A_NODE = 50
TOPIC_WORDS = 200  # A community favours so many words.
ON_TOPIC = 0.2  # This share of a node's words comes from its communities.
ROWS_AT_ONCE = 50_000


def _draw(truth: Any, seed: int) -> Iterator[np.ndarray]:
    """Yield each node's words, in order. One may come twice, which counts twice."""
    topics = np.random.default_rng([seed, 8]).integers(VOCABULARY, size=truth.shape[1])
    for first in range(0, truth.shape[0], ROWS_AT_ONCE):
        random = np.random.default_rng([seed, 9, first])
        indptr = truth.indptr[first : first + ROWS_AT_ONCE + 1]
        shape = (len(indptr) - 1, WORDS_A_NODE)
        entries = indptr[:-1, None] + (random.random(shape) * np.diff(indptr)[:, None]).astype(np.int64)
        first_words = topics[truth.indices[entries]]
        favoured = (first_words + 37 * random.integers(TOPIC_WORDS, size=shape)) % VOCABULARY
        words = np.where(random.random(shape) < ON_TOPIC, favoured, random.integers(VOCABULARY, size=shape))
        yield np.sort(words, axis=1).astype(np.int32)


def _write(
    archive: zipfile.ZipFile, name: str, dtype: type, length: int, pieces: Iterable[np.ndarray]
) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": (length,)}
        np.lib.format.write_array_header_1_0(member, header)
        for piece in pieces:
            member.write(piece.astype(dtype).tobytes())


def write_words(truth: Any, seed: int, file: Location) -> None:
    n = truth.shape[0]
    ones = (np.ones(WORDS_A_NODE * min(ROWS_AT_ONCE, n - first)) for first in range(0, n, ROWS_AT_ONCE))
    with file.writer() as stream, zipfile.ZipFile(stream, "w") as archive:
        _write(archive, "indices", np.int32, n * WORDS_A_NODE, _draw(truth, seed))
        _write(archive, "data", np.uint8, n * WORDS_A_NODE, ones)
        _write(archive, "indptr", np.int64, n + 1, [np.arange(n + 1) * WORDS_A_NODE])
        _write(archive, "shape", np.int64, 2, [np.array([n, VOCABULARY])])
        with archive.open("format.npy", "w") as member:
            np.save(member, np.array(b"csr"))
