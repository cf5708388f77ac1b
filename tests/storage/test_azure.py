"""A stand-in for adlfs, with its quirks."""

import fsspec
from fsspec.implementations.memory import MemoryFileSystem

from spcacd_dask import load_result

from ..helpers import run


class Blobs(MemoryFileSystem):
    protocol = "blobs"
    async_impl = True  # as an object store is known

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("blobs://"))

    def find(self, path, **options):
        return [self._strip_protocol(path)] if self.isfile(path) else super().find(path, **options)

    def _open(self, path, mode="rb", autocommit=True, **options):
        return super()._open(path, mode, autocommit=True, **options)


def test_a_result_is_committed_and_replaced(karate):
    fsspec.register_implementation("blobs", Blobs, clobber=True)
    for k in (2, 3):
        run("fit", karate, "-k", k, "--lambda", 0.6, "-o", "blobs://container/out", "--overwrite")
        assert load_result("blobs://container/out").memberships.shape == (34, k)
