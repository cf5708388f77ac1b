"""Local workers, and the trays in memory that carry their arrays."""

import os
import pickle
import signal

import numpy as np
import pytest

from spcacd_dask import SpcacdError
from spcacd_dask.engine import workers
from spcacd_dask.engine.connect import Resources, open_engine
from spcacd_dask.engine.trays import Tray, TrayError

ITEMS = range(40)  # more tasks than are in flight at once, so that trays serve again


def scaled(item, shared):
    return shared * item


def dies_once(item, shared):
    values, flag = shared
    if item == 21 and not flag.exists():
        flag.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return values * item


def fails(item, _):
    if item == 3:
        raise SpcacdError("block 3 is damaged")


def check_scan(engine, task, shared, values):
    found = []
    engine.scan(task, ITEMS, shared, lambda index, result: found.append((index, result)))
    assert [index for index, _ in found] == list(ITEMS)
    np.testing.assert_array_equal([result for _, result in found], np.outer(ITEMS, values))


def test_a_tray_gives_back_aligned_copies():
    tray, arrays = Tray.new(), [np.arange(n, dtype=np.uint8) for n in (3, 0, 250)]
    tray.write([np.ones(10_000)])
    tray.write([arrays, None, {"turned": np.arange(6.0).reshape(2, 3).T}])
    first, second, third = tray.read(3)
    tray.write([np.zeros(10_000)])
    assert [a.tolist() for a in first] == [a.tolist() for a in arrays] and second is None
    assert third["turned"].tolist() == [[0, 3], [1, 4], [2, 5]]
    assert first[0].ctypes.data % 64 == first[2].ctypes.data % 64 == 0


def test_a_late_task_cannot_write_to_the_file_that_took_its_trays_number(tmp_path):
    late = pickle.loads(pickle.dumps(Tray.new()))
    with open(tmp_path / "other", "wb"), pytest.raises(TrayError):
        assert os.path.samefile(late.path, tmp_path / "other")
        late.write([1])
    assert (tmp_path / "other").read_bytes() == b""


def test_a_late_task_keeps_its_operand_while_a_new_attempt_runs():
    desk, old, new = workers._Desk(), Tray.new(), Tray.new()
    old.write([np.zeros(100)])
    new.write([np.ones(100)])
    late, current = desk.operand(old, "first"), desk.operand(new, "second")
    assert desk.operand(new, "second") is current
    assert (late.sum(), current.sum()) == (0, 100)


def test_passes_on_local_workers(tmp_path, monkeypatch, caplog):
    values = np.arange(5000.0)
    with open_engine(Resources(workers=2, threads=2)) as engine:
        with monkeypatch.context() as patch:
            patch.delattr("distributed.Client.scatter")  # so these can only have gone by tray
            for size in (100, 5000, 7):
                check_scan(engine, scaled, values[:size] + size, values[:size] + size)
            with pytest.raises(SpcacdError, match="block 3 is damaged"):
                engine.scan(fails, ITEMS, None, lambda *_: None)
            check_scan(engine, dies_once, (values, tmp_path / "died"), values)
            assert "A worker was lost" in caplog.text

        read, allowed = Tray.read, iter(range(11))

        def breaks_within_a_group(*arguments):
            for content in read(*arguments):
                if next(allowed, None) is None:
                    raise TrayError("too many open files")
                yield content

        monkeypatch.setattr(Tray, "read", breaks_within_a_group)
        for _ in range(2):
            check_scan(engine, scaled, values, values)
        assert caplog.text.count("arrays go over TCP") == 1
