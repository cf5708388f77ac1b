"""The process that parses binary files works wherever the one that starts it does."""

import json
import resource
import sys

import numpy as np

from spcacd_dask import read_graph
from spcacd_dask.read.formats import containers

TRIANGLE = 1 - np.eye(3)


def test_the_search_path_may_hold_a_path_object(tmp_path, monkeypatch):
    np.savez(tmp_path / "a.npz", a=TRIANGLE)
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])
    assert read_graph(tmp_path / "a.npz").n_edges == 3


def test_a_system_that_refuses_the_memory_cap_still_reads(tmp_path, monkeypatch):
    def refuse(*_):
        raise ValueError("current limit exceeds maximum limit")

    np.savez(tmp_path / "a.npz", a=TRIANGLE)
    monkeypatch.setattr(resource, "setrlimit", refuse)
    containers.main(json.dumps(["npz", str(tmp_path / "a.npz"), None, False]), str(tmp_path / "out.npz"))
    np.testing.assert_array_equal(np.load(tmp_path / "out.npz")["dense"], TRIANGLE)
