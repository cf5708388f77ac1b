"""Inputs on a small web server, on loopback, that leaves out what servers may."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import dask.config
import networkx as nx
import pytest

from spcacd_dask.graph import ingest
from spcacd_dask.read.tables import delimited
from spcacd_dask.storage.location import Location

from ..helpers import attempt, contents, run

CLUB = nx.Graph(nx.karate_club_graph().edges)


def text_of(graph):
    return nx.to_pandas_edgelist(graph).assign(weight=2).to_csv(index=False).encode()


@pytest.fixture
def server():
    site = SimpleNamespace(body=text_of(CLUB), ranges=True, length=True, tag=None, failures=iter(()))

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            body, wanted = site.body, re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            status = 206 if wanted and site.ranges else 200
            if not self.path.startswith("/e."):
                status = 403 if self.path.startswith("/private") else 404
            elif next(site.failures, 0):
                status = 503
            body = body[int(wanted[1]) : int(wanted[2]) + 1] if status == 206 else body * (status == 200)
            self.send_response(status)
            for name, value in {"Content-Length": site.length and len(body), "ETag": site.tag}.items():
                if value:
                    self.send_header(name, value)
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=[0.01]).start()
        site.url = f"http://127.0.0.1:{http.server_port}/e.csv"
        yield site
        http.shutdown()


@pytest.mark.parametrize(("ranges", "length"), [(True, True), (False, True), (False, False), (True, False)])
def test_a_file_is_read_once_and_whole(server, tmp_path, monkeypatch, ranges, length):
    monkeypatch.setattr(delimited, "PIECE_BYTES", 100)
    server.ranges, server.length = ranges, length
    (tmp_path / "more.csv").write_text("source,target,weight\n100,101,2\n")
    nodes, edges = contents([server.url, tmp_path / "more.csv"], weight="weight")
    assert (len(nodes), len(edges), set(edges.values())) == (36, 79, {2})


def test_passing_errors_are_tried_again(server):
    server.failures = iter([1, 1, 1, 0, 0, 0] * 50)
    with dask.config.set({"spcacd.storage-backoff": 0, "spcacd.storage-retries": 30}):
        assert contents(server.url + "?part=1") == contents(CLUB)


@pytest.mark.parametrize(("first", "second"), [(None, None), ("1", "2"), ("1", "1")])
def test_a_run_resumes_only_if_the_server_vouches_for_the_content(
    server, tmp_path, monkeypatch, first, second
):
    def interrupted(*_):
        raise KeyboardInterrupt

    server.tag = first
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "build_block", interrupted)
        assert attempt("ingest", server.url, "-o", tmp_path / "g").exit_code == 130
    same, server.tag = first is not None and first == second, second
    server.body = server.body if same else server.body.replace(b"\n0,1,", b"\n9,1,")
    assert ("Resuming" in run("ingest", server.url, "-o", tmp_path / "g").stderr) == same
    assert (frozenset((9, 1)) in contents(tmp_path / "g")[1]) != same


def test_a_query_hides_no_extension(server):
    server.body = b"ann\tknows\tbo\tcy\n"
    assert contents(server.url.replace(".csv", ".sif?path=a/b.csv"))[0] == ["ann", "bo", "cy"]


def test_a_refusal_is_not_called_a_missing_file(server, tmp_path):
    assert (
        "HTTP 403" in attempt("ingest", server.url.replace("e.csv", "private"), "-o", tmp_path / "g").stderr
    )


def test_a_long_download_is_not_cut_off(server):
    timeout = Location(server.url).fs.client_kwargs["timeout"]
    assert timeout.total is None and timeout.sock_read
