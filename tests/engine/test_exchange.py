"""What a step costs on a cluster: its tasks, its transfers, and what reaches the driver."""

import logging
from collections import Counter

import numpy as np
import pytest
from distributed import Client, LocalCluster

from spcacd_dask import SPCACD, generate_graph, read_graph
from spcacd_dask.engine import wire, workers
from spcacd_dask.engine.cluster import Cluster
from spcacd_dask.engine.connect import Resources, open_engine
from spcacd_dask.engine.dispatch import Batch
from spcacd_dask.engine.inbox import POSTED_BYTES, Inbox
from spcacd_dask.engine.orders import KEPT_BYTES, KEPT_STEPS
from spcacd_dask.engine.shards import Room, broadcast
from spcacd_dask.graph.blocks import Passes

from ..processes import LOCAL_CLUSTER, wait_for

WORKERS = 7
ROWS = 100
SPANS = [slice(start, start + ROWS) for start in range(0, 2 * WORKERS * ROWS, ROWS)]
NODES = SPANS[-1].stop


@pytest.fixture(scope="module")
def cluster():
    """Its workers are in this process, so that a test can read their logs."""
    settings = {"threads_per_worker": 1, "processes": False, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=WORKERS, **settings, **LOCAL_CLUSTER) as own,
        Client(own, set_as_default=False) as own.client,
    ):
        yield own


@pytest.fixture
def passes(cluster):
    with open_engine(Resources(client=cluster.client)) as engine:
        yield Passes(engine, SPANS)


@pytest.fixture
def launched(monkeypatch):
    """It lists the name of each task that is launched."""
    names, launch = [], Batch.launch

    def noting(batch, pinned_tasks):
        names.extend([batch._name] * len(pinned_tasks))
        launch(batch, pinned_tasks)

    monkeypatch.setattr(Batch, "launch", noting)
    return names


def number_rows(rows):
    return np.arange(rows.start, rows.stop)


def add_all_rows(_rows, everything):
    return int(everything.sum())


def transfers_of(cluster, work):
    """Give what the work returns, and the sizes of the transfers into each worker meanwhile."""
    for worker in cluster.workers.values():
        worker.transfer_incoming_log.clear()
    result = work()
    logs = [worker.transfer_incoming_log for worker in cluster.workers.values()]
    return result, [[entry["total"] for entry in log] for log in logs]


def test_a_pass_is_one_task_a_worker_and_its_own_rows_do_not_travel(cluster, passes, launched):
    numbers = passes.map(number_rows)
    total, transfers = transfers_of(cluster, lambda: passes.reduce(add_all_rows, numbers))
    assert total == sum(range(NODES))
    assert launched == ["number rows"] * WORKERS + ["add all rows"] * WORKERS
    assert not any(transfers)


def test_a_broadcast_takes_a_logarithm_of_transfers_and_sends_each_row_once(cluster, passes):
    numbers = passes.map(number_rows)
    total, transfers = transfers_of(cluster, lambda: passes.reduce(add_all_rows, broadcast(numbers)))
    assert total == len(SPANS) * sum(range(NODES))
    others = 8 * NODES * (WORKERS - 1) / WORKERS
    for sizes in transfers:
        assert len(sizes) <= 4  # It would be 3 for eight workers, and 6 if each asked every other.
        assert others <= sum(sizes) < 1.5 * others


def test_a_total_stays_with_the_workers(passes, monkeypatch):
    decoded, decode = [], wire.decode
    total = passes.total(lambda rows: np.full(100_000, rows.start))
    monkeypatch.setattr(wire, "decode", lambda buffer: decoded.append(len(buffer)) or decode(buffer))
    assert passes.engine.gather(np.unique, total).tolist() == [sum(rows.start for rows in SPANS)]
    assert max(decoded) < POSTED_BYTES


@pytest.mark.parametrize("length", [1, POSTED_BYTES])
def test_reports_are_joined_in_the_order_of_their_blocks(passes, launched, length):
    joined = passes.reduce(lambda rows: [np.full(length, rows.start)])
    assert [own[0] for own in joined] == [rows.start for rows in SPANS]
    assert Counter(launched)["collect reports"] == (length > 1)


def test_a_report_that_was_posted_and_lost_is_collected(passes, monkeypatch):
    monkeypatch.setattr(Inbox, "take", lambda *_: None)
    assert passes.reduce(lambda rows: rows.stop - rows.start) == NODES


def test_a_job_leaves_no_reports_on_the_scheduler(cluster):
    def topics():
        return [topic for topic in cluster.client.get_events() if topic.startswith("spcacd")]

    with open_engine(Resources(client=cluster.client)) as engine:
        Passes(engine, SPANS).reduce(lambda _: 1)
        assert topics()
    wait_for(lambda: not topics(), "the topics to go")


@pytest.mark.parametrize(("width", "most_steps"), [(1, KEPT_STEPS), (KEPT_BYTES // (8 * ROWS), 0)])
def test_dask_forgets_small_results_in_batches_and_large_ones_at_once(cluster, passes, width, most_steps):
    def fill_rows(_rows):
        return np.broadcast_to(0.0, (ROWS, width))

    def remembered():
        return [key for key in cluster.scheduler.tasks if "fill rows" in key[0]]

    for _ in range(KEPT_STEPS + 3):
        passes.map(fill_rows)
    wait_for(lambda: len(remembered()) <= most_steps * WORKERS, "the tasks to be forgotten")
    passes.reduce(lambda _: 1)  # Its tasks bring the news of the last rows.
    results = [worker.data.get(key) for worker in cluster.workers.values() for key in remembered()]
    assert not any(result.rows for result in results if result)


def test_rows_on_disk_go_when_their_client_does(cluster):
    def on_disk():
        return [workers.host_of(worker).exchange.on_disk for worker in cluster.workers.values()]

    with Client(cluster, set_as_default=False) as client:
        engine = Cluster(client, total=1 << 30, local=False)  # It is never closed, like one that is killed.
        rows = Passes(engine, SPANS).map(lambda _: np.ones((ROWS, 4)), into=Room(4, on_disk=True))
        assert all(on_disk())
    wait_for(lambda: not any(on_disk()), "the files to be closed")
    del rows  # The driver never let go of them.


def test_rows_that_belong_on_disk_take_no_memory_on_a_worker(cluster, passes):
    def fill(rows):
        return np.repeat(number_rows(rows)[:, None], 16, axis=1)

    def held(handle):
        return sum(cluster.scheduler.tasks[own.holder.key].nbytes for own in handle.segments)

    on_disk = passes.map(fill, into=Room(16, on_disk=True))
    assert held(on_disk) < NODES
    assert all(workers.host_of(worker).exchange.on_disk for worker in cluster.workers.values())
    in_memory = passes.map(fill, into=Room(16, on_disk=False))
    assert held(in_memory) >= 4 * 16 * NODES
    np.testing.assert_array_equal(passes.engine.fetch(on_disk), passes.engine.fetch(in_memory))


def test_every_task_of_a_fit_is_named_for_its_stage(cluster, launched, tmp_path):
    graph = generate_graph(3000, 30, tmp_path / "g", degree=20, mixing=0.2)[0]
    with cluster.client.as_current():
        seconds = SPCACD(None).fit(graph, output=tmp_path / "out").result_.summary["seconds"]
    stages = {name.partition(": ")[0] for name in launched}
    assert {"start", "write"} <= stages <= seconds.keys()
    assert not [name for name in launched if "_" in name or "lambda" in name]


def test_tasks_outside_a_fit_have_a_stage_too(cluster, launched, karate, tmp_path):
    with cluster.client.as_current():
        read_graph(karate, tmp_path / "read")
        generate_graph(1000, 2, tmp_path / "generated")
    assert {name.partition(": ")[0] for name in launched} == {"ingest", "generate"}


@pytest.mark.parametrize("shift", range(3))
def test_arrays_cross_the_wire_aligned_and_writable(shift):
    value = {"odd": np.arange(3, dtype=np.uint8), "wide": np.arange(5.0), "none": np.empty(0), "text": "é"}
    received = memoryview(bytes(shift) + wire.encode(value).tobytes())[shift:]
    decoded = wire.decode(received)
    np.testing.assert_equal(decoded, value)
    assert decoded["wide"].flags.aligned
    assert decoded["wide"].flags.writeable


def test_a_sweep_reads_a_block_about_once_on_each_worker(processes, tmp_path):
    store = generate_graph(40_000, 3, tmp_path / "g", degree=60)[0].place
    scheduler = processes.scheduler()
    processes.workers(scheduler, 3)

    def count_reads():
        from spcacd_dask.graph.store import BlockFile

        BlockFile.reads, read = [], BlockFile.read
        BlockFile.read = lambda file: BlockFile.reads.append(file.index) or read(file)

    def reads():
        from spcacd_dask.graph.store import BlockFile

        return BlockFile.reads

    with Client(scheduler.address) as client:
        client.run(count_reads)
        SPCACD([2, 3, 4, 5], max_iter=3).fit(store, output=tmp_path / "out")
        by_worker = client.run(reads).values()
    counts = Counter(index for own in by_worker for index in own)
    # So small a graph is read once more by the final fit's second start, and once for the report's pictures.
    assert max(counts.values()) <= 3 + 2
