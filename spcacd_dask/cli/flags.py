"""This module makes the groups of flags that several subcommands share, and reads their values."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click import option

from ..engine.local import prepare_workers
from ..errors import InputError
from ..fit.settings import CHOICES
from ..options import FEATURES, OPTIONS, PLACING, READING, STORING, Option
from ..read.options import COVER_FORMATS, FORMATS, ReadOptions

if TYPE_CHECKING:
    from ..graph.opening import Input
    from ..read.features.sources import FeatureSource

Command = TypeVar("Command", bound=Callable[..., Any])
Settings = TypeVar("Settings")
_CHOICES = CHOICES | {"format": FORMATS, "truth_format": COVER_FORMATS}


def group(*flags: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            command = flag(command)
        return command

    return decorate


def settings(kind: Callable[..., Settings], values: dict[str, Any]) -> Settings:
    """Make a dataclass from the flags that are named as its fields."""
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})  # type: ignore[arg-type]


def storing_values(values: dict[str, Any]) -> dict[str, Any]:
    """Give the arguments of an `Input` besides the graph and the way to read it."""
    storing = {entry.name: values[entry.name] for entry in STORING if entry.name in values}
    if storing.get("id_column") and values.get("features") and not storing.get("nodes"):
        storing["id_column"] = None  # The column is meant for the features.
    storing["shares_id_column"] = bool(values.get("features"))
    return storing | {"nodes": list(storing.get("nodes") or ()) or None}


def graph_input(values: dict[str, Any]) -> "Input":
    from ..graph.opening import Input

    return Input(values["graph"], settings(ReadOptions, values), **storing_values(values))


def feature_source(values: dict[str, Any]) -> "FeatureSource | None":
    if values["features"] is None:
        if values.get("feature_columns"):
            raise InputError("--feature-columns applies only with --features. Leave it out, or add that.")
        return None
    from ..read.features.sources import FeatureSource
    from ..read.nodes.id_column import IdChoice

    columns = values.get("feature_columns")
    names = [name.strip() for name in columns.split(",")] if columns else None
    return FeatureSource(
        values["features"], names, IdChoice(values["id_column"], is_shared=bool(values.get("nodes")))
    )


class _Names(click.Choice):
    """This choice reads its table at each use, so it also accepts names that were registered later."""

    def __init__(self, table: Collection[str]) -> None:
        super().__init__(list(table))
        self._table = table

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        self.choices = tuple(self._table)
        return super().convert(value, parameter, context)


def _get_ready(_context: click.Context, _flag: click.Parameter, workers: int | None) -> int | None:
    if workers:
        prepare_workers()
    return workers


def _only_one(_context: click.Context, _flag: click.Parameter, files: tuple[str, ...]) -> str | None:
    """Refuse several different files, of which Click would silently keep the last."""
    if len(set(files)) > 1:
        raise click.BadParameter("it takes one table. Join them on their ids.")
    return files[0] if files else None


def _flag(described: Option) -> Callable[[Any], Any]:
    if described.kind is bool:
        return option(
            described.flag, described.name, is_flag=True, default=described.default, help=described.help
        )
    return option(
        described.flag,
        described.name,
        type=_Names(_CHOICES[described.name]) if described.name in _CHOICES else described.kind,
        default=described.default,
        show_default=True,
        metavar=described.metavar,
        multiple=described.repeats or described.name == "features",
        callback={"workers": _get_ready, "features": _only_one}.get(described.name),
        help=described.help,
    )


def of(options: Iterable[Option], without: Collection[str] = ()) -> Callable[[Command], Command]:
    return group(*(_flag(entry) for entry in options if entry.name not in without))


def named(*names: str) -> Callable[[Command], Command]:
    return of(OPTIONS[name] for name in names)


def output(text: str, required: bool = True) -> Callable[[Command], Command]:
    return group(option("-o", "--output", required=required, metavar="PATH", help=text), named("overwrite"))


as_json = option("--json", "as_json", is_flag=True, help="Print JSON.")
reading = of(READING)
features = of(FEATURES)
storing = of(STORING)
placing = of(PLACING)
ending = group(
    option("--json", "as_json", is_flag=True, help="Print the summary, or the error, as one JSON object."),
    option("--strict", is_flag=True, help="Exit with 3 if the result carries a doubt."),
    # `main` reads this one, since it must hold for the errors in the other flags too.
    option(
        "--progress",
        type=click.Choice(["json"]),
        expose_value=False,
        help="Write timestamped events to standard error, one JSON object a line.",
    ),
)
running = group(
    output("The folder for the result."),
    option("--report/--no-report", default=True, help="Write report.html.  [default: report]"),
    option(
        "--checkpoint-every",
        type=click.FloatRange(min=0),
        default=60.0,
        show_default=True,
        metavar="SECONDS",
        help="The time between checkpoints of a running iteration.",
    ),
    ending,
    features,
    reading,
    storing,
    placing,
    named("detach"),
)
