"""Every command with its files on an S3 server (moto, on loopback) gives what it gives on a local disk."""

import errno
import gzip
import itertools
import json

import dask.config
import fsspec
import networkx as nx
import pytest
import s3fs
import scipy.sparse

from spcacd_dask import load_result, read_graph
from spcacd_dask.methods.snapshots import Snapshots
from spcacd_dask.read.tables import delimited

from ..helpers import attempt, contents, long, refusal, run

S3 = "s3://my-bucket"


@pytest.fixture(autouse=True)
def _this_process_uses_the_bucket(bucket, processes, monkeypatch):
    for name, value in processes.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": processes.environment["AWS_ENDPOINT_URL"]})


def same_result(one, other):
    return load_result(one).to_frame().equals(load_result(other).to_frame())


def test_inputs(karate, bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "PIECE_BYTES", 100)
    graph = nx.read_edgelist(karate, nodetype=int)
    (tmp_path / "karate.gz").write_bytes(gzip.compress(karate.read_bytes()))
    nx.to_pandas_edgelist(graph).to_parquet(tmp_path / "karate.parquet", row_group_size=20)
    nx.write_graphml(graph, tmp_path / "karate.graphml")
    scipy.sparse.save_npz(tmp_path / "karate.npz", nx.to_scipy_sparse_array(graph, range(34)))
    for suffix in ("tsv", "gz", "parquet", "graphml", "npz"):
        bucket.put(str(tmp_path / f"karate.{suffix}"), f"my-bucket/in/karate.{suffix}")
        assert contents(f"{S3}/in/karate.{suffix}") == contents(karate), suffix
    bucket.pipe("my-bucket/in/_SUCCESS", b"not an edge list")
    assert contents(f"{S3}/in") == contents(karate)


def test_a_store_with_text_ids_and_weights(bucket):
    graph = nx.les_miserables_graph()
    expected = contents(graph, weight=True)
    graph.add_edge("far", "away", weight=1)
    read_graph(graph, f"{S3}/g.zarr", weight=True, largest_component=True, block_size=400)
    assert contents(f"{S3}/g.zarr") == expected
    assert json.loads(run("info", f"{S3}/g.zarr", "--verify", "--json").stdout)["edges"] == 254
    assert bucket.ls("my-bucket/g.zarr") == [
        f"my-bucket/g.zarr/{n}" for n in ("blocks", "nodes", "zarr.json")
    ]


def test_from_generate_to_export(bucket, tmp_path):
    printed = []
    for root in (S3, tmp_path):
        store, out, truth = (f"{root}/{name}" for name in ("g.zarr", "out", "truth.parquet"))
        run("generate", "-o", store, "--nodes", 300, "-k", 3, "--truth", truth, "--edges", f"{root}/e.tsv.gz")
        sweep = ("sweep", f"{root}/e.tsv.gz", "--lambda", 0.6, "--folds", 2, "-o", out, "--overwrite")
        run(*sweep, "-k", "2:3")
        run(*sweep, "-k", "2:4", "--no-report")
        assert load_result(out).summary["cv"]["cells_reused"] == 4
        run("fit", store, "-k", 3, "--lambda", 0.5, "--init", out, "-o", f"{root}/again")
        run("export", out, "-o", f"{root}/out.csv")
        run("report", out)
        printed.append(run("score", out, truth).stdout)
    assert printed[0] == printed[1]
    assert same_result(f"{S3}/again", tmp_path / "again")
    assert bucket.cat("my-bucket/out.csv") == (tmp_path / "out.csv").read_bytes()
    assert b"<svg" in bucket.cat("my-bucket/out/report.html")


def test_an_interrupted_fit_resumes(karate, bucket, tmp_path, monkeypatch):
    command, save = (("fit", karate, "-k", 2, "--lambda", 0.5, "--checkpoint-every", 0), Snapshots.save)

    def save_then_stop(snapshots, name, *content):
        save(snapshots, name, *content)
        if name == "running":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Snapshots, "save", save_then_stop)
        assert attempt(*command, "-o", f"{S3}/out").exit_code == 130
    assert "unfinished result" in refusal("info", f"{S3}/out")
    notices = run(*command, "-o", f"{S3}/out").stderr
    assert "already ingested" in notices and "from iteration 1" in notices
    run(*command, "-o", tmp_path / "out")
    assert same_result(f"{S3}/out", tmp_path / "out")
    assert not bucket.exists("my-bucket/out/_unfinished")


def test_mistakes_get_one_message_and_cost_nothing(karate, bucket):
    kept = {"my-bucket/mine/notes.txt": b"mine", "my-bucket/out-2/a": b"a", "my-bucket/bad.tsv": b"1\t2\n3\n"}
    bucket.pipe(kept)
    fit = ("fit", "-k", 2, "--overwrite")
    assert "There is no file" in refusal(*fit, f"{S3}/absent.tsv", "-o", f"{S3}/out")
    assert "line 2" in refusal(*fit, f"{S3}/bad.tsv", "-o", f"{S3}/out")
    assert "left alone" in refusal(*fit, karate, "-o", f"{S3}/mine")
    assert "is a file" in refusal(*fit, karate, "-o", f"{S3}/bad.tsv")
    assert "s3://absent-bucket/out" in refusal(*fit, karate, "-o", "s3://absent-bucket/out")
    assert bucket.cat(bucket.find("my-bucket")) == kept
    assert bucket.ls("") == ["my-bucket"]


@pytest.mark.parametrize("name", ["run[1]", long("r*"), long("run?"), "a b#c%20é"])
def test_odd_names_are_only_names(karate, bucket, name):
    others = {f"my-bucket/{other}/zarr.json": b"mine" for other in ("run1", "a b", "a b#c é")}
    for path, content in (others | {f"my-bucket/in {name}/{name}.tsv": karate.read_bytes()}).items():
        bucket.pipe_file(path, content)
    for given in (f"{S3}/in {name}/{name}.tsv", f"{S3}/in {name}", f"{S3}/in {name}/*.tsv"):
        run("ingest", given, "-o", f"{S3}/{name}", "--overwrite")
    assert contents(f"{S3}/{name}") == contents(karate)
    run("fit", f"{S3}/{name}", "-k", 2, "--lambda", 0.6, "-o", f"{S3}/out {name}")
    assert load_result(f"{S3}/out {name}").summary["nodes"] == 34
    assert {path: bucket.cat_file(path) for path in others} == others


@pytest.fixture
def disturb(monkeypatch):
    """Call `before` and `after` around each request of s3fs, with its operation and key."""

    def install(before=lambda *_: None, after=lambda *_: None):
        call = s3fs.S3FileSystem._call_s3

        async def disturbed(fs, method, *arguments, **details):
            before(method, details.get("Key", ""))
            reply = await call(fs, method, *arguments, **details)
            if after(method, details.get("Key", "")):
                reply = await call(fs, method, *arguments, **details)  # as the client does, on a lost reply
            return reply

        monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", disturbed)

    s3fs.S3FileSystem.clear_instance_cache()
    with dask.config.set({"spcacd.storage-backoff": 0}):
        yield install
    s3fs.S3FileSystem.clear_instance_cache()


def slow_down():
    raise OSError(errno.EBUSY, "Please reduce your request rate")


def test_a_passing_error_is_no_damage(karate, disturb):
    run("ingest", karate, "-o", f"{S3}/g")
    turns = itertools.count()
    disturb(lambda _method, key: key.endswith("c/0") and next(turns) % 6 < 2 and slow_down())
    assert "checksums right" in run("info", f"{S3}/g", "--verify").stdout
    assert contents(f"{S3}/g") == contents(karate) and next(turns) > 8


def test_errors_during_the_swap_leave_a_whole_store(karate, disturb, tmp_path):
    run("ingest", karate, "-o", f"{S3}/g")
    (tmp_path / "e.tsv").write_text("1 2\n")
    disturb(lambda method, _key: method == "copy_object" and slow_down())
    refusal("ingest", tmp_path / "e.tsv", "-o", f"{S3}/g", "--overwrite")
    assert contents(f"{S3}/g") == contents(tmp_path / "e.tsv")


def test_a_lost_reply_to_the_lock_is_no_rival(karate, disturb):
    lost = []

    def lose_reply(method, key):
        if method == "put_object" and key.endswith("lock-1"):
            lost.append(key)
            return True

    disturb(after=lose_reply)
    run("ingest", karate, "-o", f"{S3}/g")
    assert lost and contents(f"{S3}/g") == contents(karate)


def test_a_failed_run_leaves_no_unfinished_upload(karate, bucket, disturb):
    bucket.call_s3("create_multipart_upload", Bucket="my-bucket", Key="out/_unfinished/of-a-killed-run")
    bucket.call_s3("create_multipart_upload", Bucket="my-bucket", Key="out-2/someone-elses")
    disturb(
        lambda method, key: (
            method in ("put_object", "upload_part") and key.endswith("parquet") and slow_down()
        )
    )
    refusal("fit", karate, "-k", 2, "--lambda", 0.6, "-o", f"{S3}/out")
    assert [upload["Key"] for upload in bucket.list_multipart_uploads("my-bucket")] == ["out-2/someone-elses"]
