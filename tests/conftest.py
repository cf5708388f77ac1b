import gc
import signal
import sys
from pathlib import Path

import networkx as nx
import pytest
import s3fs

from spcacd_dask import generate_graph
from spcacd_dask.engine.connect import Resources, open_engine

from .processes import Processes, free_port

SHARED = Path(__file__).parents[2] / "shared/data"


def pytest_make_parametrize_id(val, argname):
    """Archives hold the time, and pytest's workers must agree on every test's name."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the imported libraries


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_works():
    """A shell's background job inherits an ignored SIGINT, and would hand it on to our processes."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public graphs in ../shared/data are not here")
    return SHARED


@pytest.fixture
def engine():
    with open_engine(Resources(threads=2)) as opened:
        yield opened


@pytest.fixture
def karate(tmp_path):
    file = tmp_path / "karate.tsv"
    nx.write_edgelist(nx.karate_club_graph(), file, delimiter="\t", data=False)
    return file


@pytest.fixture(scope="session")
def planted(tmp_path_factory):
    """A store of several blocks, large enough for the rough start and the search, and its truth."""
    store = tmp_path_factory.mktemp("planted") / "graph.zarr"
    graph, truth = generate_graph(20_000, 4, store, degree=40)
    assert len(graph.blocks) > 3
    return store, truth


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path / "processes") as started:
        yield started


@pytest.fixture
def bucket(processes):
    """An S3 server on loopback, which the processes started after it use."""
    port = free_port()
    processes.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port).says("Running on")
    url = f"http://127.0.0.1:{port}"
    processes.environment |= {
        "AWS_ACCESS_KEY_ID": "test",
        "AWS_SECRET_ACCESS_KEY": "test",
        "AWS_ENDPOINT_URL": url,
    }
    processes.environment |= {"FSSPEC_S3_ENDPOINT_URL": url, "AWS_EC2_METADATA_DISABLED": "true"}
    fs = s3fs.S3FileSystem(key="test", secret="test", endpoint_url=url, use_listings_cache=False)
    fs.mkdir("my-bucket")
    return fs
