"""This script kills runs or fails their storage at random, and checks that a rerun gives the same output."""

import hashlib
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import click

from jobs import faults
from spcacd_dask import Graph, SpcacdError, load_result, read_graph
from spcacd_dask.cli.main import main as spcacd

BLOCKS = ("--block-size", "20000")
FIT = ("fit", "--checkpoint-every", "0", *BLOCKS)
COMMANDS = {
    "ingest": ("ingest", *BLOCKS),
    "fit with K": (*FIT, "-k", "8", "--lambda", "0.5,0.7"),
    "fit without K": FIT,
}
SHAPE = ("-k", 30, "--degree", 16, "--mixing", 0.3)
MISHAPS = ("kill", "interrupt", "passing fault", "lasting fault")


def _child(mishap: str, at: int, when: str) -> None:
    """Run `spcacd` in this process, and cause the mishap at the storage call with the number `at`."""

    def plan(number: int, _name: str, _path: str) -> str | None:
        if mishap in ("kill", "interrupt") and number == at:
            os.kill(os.getpid(), signal.SIGKILL if mishap == "kill" else signal.SIGTERM)
        if mishap == "passing fault" and at <= number < at + 3:
            return when
        return when if mishap == "lasting fault" and number >= at else None

    faults.FaultyFileSystem.plan = staticmethod(plan)
    try:
        spcacd()
    finally:
        print(faults.FaultyFileSystem.calls)


def _run(
    *arguments: object, mishap: str = "none", at: int = 0, when: str = ""
) -> subprocess.CompletedProcess[str]:
    program = f"from jobs.chaos import _child; _child({mishap!r}, {at}, {when!r})"
    environment = os.environ | {"DASK_SPCACD__STORAGE_BACKOFF": "1ms"}
    return subprocess.run(
        [sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True, env=environment
    )


def _content(kind: str, place: Path) -> str:
    """Give a hash of an output's content. Raise an error unless the output opens whole."""
    if kind == "ingest":
        graph: Graph = read_graph(place)
        return hashlib.sha256(graph.to_scipy().indices.tobytes() + graph.nodes.tobytes()).hexdigest()
    return hashlib.sha256(load_result(place).to_frame().to_csv().encode()).hexdigest()


class Undisturbed(NamedTuple):
    """This record holds what one command gave with no mishap."""

    earlier: Path  # This is the output for the old graph, which a trial may replace.
    old: str  # This is the hash of the output for the old graph.
    new: str  # This is the hash of the output for the new graph.
    calls: int  # The run on the new graph made this many calls to storage.


def _undisturbed(kind: str, bucket: Path) -> Undisturbed:
    old = bucket / f"old {kind}"
    new = bucket / f"new {kind}"
    _run(*COMMANDS[kind], bucket / "old.tsv", "-o", old)
    printed = _run(*COMMANDS[kind], f"faulty://{bucket}/new.tsv", "-o", f"faulty://{new}").stdout
    return Undisturbed(old, _content(kind, old), _content(kind, new), calls=int(printed.split()[-1]))


def _trial(kind: str, text: str, out: Path, known: Undisturbed, chance: random.Random) -> tuple[str, bool]:
    """Run a command with a random mishap. Give the mishap, and whether all went right."""
    mishap = chance.choice(MISHAPS)
    replacing = chance.random() < 0.5
    if replacing:
        shutil.copytree(known.earlier, out)
    command = (*COMMANDS[kind], text, "-o", f"faulty://{out}", "--overwrite")
    first = _run(
        *command,
        mishap=mishap,
        at=chance.randrange(known.calls),
        when=chance.choice([faults.BEFORE, faults.AFTER]),
    )
    try:
        whole = not replacing or _content(kind, out) in (known.old, known.new)
        survived = first.returncode == 0 or (mishap != "passing fault" and _run(*command).returncode == 0)
        is_clean = "Traceback" not in first.stderr
        return mishap, whole and survived and is_clean and _content(kind, out) == known.new
    except SpcacdError:
        return mishap, False


@click.command(help=__doc__)
@click.option("--trials", default=200, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(trials: int, seed: int) -> None:
    chance = random.Random(seed)
    counts = Counter[tuple[str, str]]()
    failures = 0
    with tempfile.TemporaryDirectory(prefix="spcacd-chaos-") as folder:
        bucket = Path(folder) / "bucket"
        for name, nodes in (("old", 1000), ("new", 4000)):
            _run("generate", "--nodes", nodes, *SHAPE, "-o", bucket / name, "--edges", bucket / f"{name}.tsv")
        text = f"faulty://{bucket}/new.tsv"
        known = {kind: _undisturbed(kind, bucket) for kind in COMMANDS}
        for number in range(trials):
            kind = list(COMMANDS)[number % len(COMMANDS)]
            mishap, right = _trial(kind, text, bucket / str(number), known[kind], chance)
            counts[kind, mishap] += 1
            failures += not right
            if not right:
                print(f"Trial {number} went wrong: {kind}, {mishap}", flush=True)
            shutil.rmtree(bucket / str(number), ignore_errors=True)
    for (kind, mishap), count in sorted(counts.items()):
        print(f"{kind}, {mishap}: {count}")
    print(f"Identical output in {trials - failures} of {trials} trials")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
