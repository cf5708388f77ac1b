"""Groups of flags that several subcommands share."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any, TypeVar

import click
from click import option

from ..engine.local import prepare_workers
from ..methods.registry import STARTS
from ..options import CHOICES
from ..read.options import FORMATS

Command = TypeVar("Command", bound=Callable[..., Any])
Settings = TypeVar("Settings")


def group(*flags: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


def gather(kind: Callable[..., Settings], values: dict[str, Any]) -> Settings:
    """Make a dataclass from the flags that are named as its fields."""
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})  # type: ignore[arg-type]


class _Names(click.Choice):
    """Looks at the table when it is used, so that it knows what was added since."""

    def __init__(self, table: Collection[str]) -> None:
        super().__init__(list(table))
        self._table = table

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        self.choices = tuple(self._table)
        return super().convert(value, parameter, context)


def _choice(name: str, text: str, default: str | None = None) -> Callable[[Any], Any]:
    return option(f"--{name}", type=_Names(CHOICES[name]), default=default, show_default=True, help=text)


def output(text: str, required: bool = True) -> Callable[[Command], Command]:
    return group(
        option("-o", "--output", required=required, metavar="PATH", help=text),
        option("--overwrite", is_flag=True, help="Replace an earlier output."),
    )


as_json = option("--json", "as_json", is_flag=True, help="Print JSON.")

reading = group(
    option("--format", type=click.Choice(FORMATS), help="The input's format, if it is not to be detected."),
    option(
        "--source", metavar="COLUMN", help="The column of an edge's first end: a name, or a number from 1."
    ),
    option("--target", metavar="COLUMN", help="The column of its other end."),
    option("--weight", metavar="COLUMN", help="Use the weights in this column or attribute."),
    option("--delimiter", metavar="CHAR", help="One character, `tab` or `space`."),
    option("--header/--no-header", default=None, help="Whether the first row names the columns."),
    option("--encoding", metavar="NAME", help="Such as utf-8, utf-16 or cp1252."),
    option("--comments", metavar="CHARS", help="What starts a comment line; '' for nothing.  [default: #%]"),
    option("--skip-bad-lines", is_flag=True, help="Count and skip malformed lines instead of stopping."),
    option(
        "--bipartite", is_flag=True, help="The two columns are different kinds of node, whatever their ids."
    ),
    option("--member", metavar="NAME", help="The file, sheet, variable or network to read, of several."),
    option("--min-weight", type=float, metavar="X", help="Keep only the edges whose weight is above this."),
    option("--numeric-ids", is_flag=True, help="Read ids as numbers, so that 1 and 1.0 are one node."),
)

storing = group(
    option("--nodes", metavar="TABLE", help="A table of nodes: adds those with no edges, and its columns."),
    option("--largest-component", is_flag=True, help="Keep only the largest connected component."),
    option(
        "--block-size", type=int, metavar="N", help="Non-zeros in a row block.  [default: from the memory]"
    ),
)


def _get_ready(_context: click.Context, _flag: click.Parameter, workers: int | None) -> int | None:
    if workers:
        prepare_workers()
    return workers


placing = group(
    option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    option("--scheduler-file", metavar="FILE", help="Run on the Dask cluster that wrote this file."),
    option("--workers", type=int, metavar="N", callback=_get_ready, help="Run on N local worker processes."),
    option("--threads", type=int, metavar="N", help="Threads (of each local worker).  [default: all cores]"),
    option("--memory-limit", metavar="SIZE", help="For all local processes together, such as 4GB."),
)

fitting = group(
    click.argument("graph", nargs=-1, required=True),
    option(
        "-k",
        metavar="K",
        help="Communities: 10, or to choose from: 2:12, 4,8,16, auto.  [default: find them]",
    ),
    output("The folder for the result."),
    _choice("method", "SPCA-CD or SPCA-eig.", "cd"),
    option(
        "--lambda",
        "lam",
        default="auto",
        show_default=True,
        metavar="X[,X...]",
        help="Threshold in [0, 1); higher is sparser.",
    ),
    _choice("threshold", "How a node's communities are picked.  [default: hard; evidence with no -k]"),
    option(
        "--init",
        metavar="START",
        help=f"{', '.join(STARTS)}, a file of labels or a result.  [default: spectral; multilevel "
        "with no -k]",
    ),
    option(
        "--resolution", type=float, metavar="R", help="Of the multilevel start: finer above 1, coarser below."
    ),
    option("--stability", type=int, metavar="N", help="Refit with N more seeds, and say what comes back."),
    option("--n-init", type=int, metavar="N", help="Random starts to try.  [default: 5]"),
    option("--max-iter", type=int, default=100, show_default=True, metavar="N", help="Iterations at most."),
    option(
        "--tol",
        type=float,
        default=1e-3,
        show_default=True,
        metavar="X",
        help="Change to stop at; 0 for the paper's exact iterates.",
    ),
    option(
        "--seed",
        type=int,
        default=0,
        show_default=True,
        metavar="N",
        help="For the start, the updates and the folds.",
    ),
    option("--folds", type=int, metavar="N", help="Cross-validation folds.  [default: 10]"),
    option("--eval-folds", metavar="N|all", help="Folds to evaluate.  [default: all; 3 on a large graph]"),
    _choice("completion", "Of the training graph.  [default: rescale]"),
    _choice("loss", "On the held-out pairs.  [default: deviance]"),
    option("--max-k", type=int, metavar="N", help="The cap of -k auto.  [default: 64]"),
    option("--report/--no-report", default=True, help="Write report.html.  [default: report]"),
    option(
        "--checkpoint-every",
        type=click.FloatRange(min=0),
        default=60.0,
        show_default=True,
        metavar="SECONDS",
        help="Between saves of a running iteration.",
    ),
    reading,
    storing,
    placing,
    option("--detach", is_flag=True, help="Hand the job to the scheduler's cluster, and return."),
)

selecting = _choice("select", "How lambda is chosen.  [default: degree-bic; cv for several K]")
