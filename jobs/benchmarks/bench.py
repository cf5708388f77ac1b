"""The benchmarks that come in parts share a scratch folder, the public graphs and a command line."""

import gzip
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from jobs.benchmarks import measure
from jobs.benchmarks.measure import Measured, spcacd

FOLDER = click.Path(exists=True, path_type=Path)


@dataclass
class Bench:
    """A bench runs one benchmark in a scratch folder. A subclass has a method for each part."""

    folder: Path
    shrink: int = 1
    data: Path | None = None
    earlier: Path | None = None

    @property
    def out(self) -> Path:
        return self.folder / "out"

    def fit(self, graph: object, *flags: object, **environment: str) -> Measured:
        shutil.rmtree(self.out, ignore_errors=True)  # Otherwise a sweep would reuse its cells.
        return spcacd("fit", graph, "-o", self.out, *flags, **environment)

    def public(self, *patterns: str) -> list[Path]:
        return [file for pattern in patterns for file in sorted(self.data.glob(pattern))] if self.data else []

    def plain(self, graph: Path) -> Path:
        """Write a copy of a graph that every peer can read: unpacked, and with no comments."""
        text = self.folder / f"{graph.name.partition('.')[0]}.txt"
        with (gzip.open if graph.suffix == ".gz" else open)(graph, "rb") as lines, text.open("wb") as out:
            out.writelines(line for line in lines if not line.startswith(b"#"))
        return text


def command(
    bench: type[Bench], parts: Sequence[str], about: str | None, *extra: click.Option
) -> click.Command:
    @click.command(help=about, params=list(extra))
    @click.argument("chosen", nargs=-1, type=click.Choice(parts))
    @click.option("--shrink", default=1, show_default=True, help="Divide the numbers of nodes by this.")
    @click.option("--scratch", help="Where the graphs go; they take up to 12 GB.")
    def main(chosen: tuple[str, ...], shrink: int, scratch: str | None, **options: Any) -> None:
        with measure.scratch(scratch) as folder:
            for part in chosen or parts:
                getattr(bench(folder, shrink, **options), part)()

    return main


def data_option(holds: str) -> click.Option:
    return click.Option(["--data"], type=FOLDER, help=f"The folder with {holds}.")


EARLIER = click.Option(["--earlier"], type=FOLDER, help="A checkout of a release to compare with.")
