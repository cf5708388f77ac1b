"""This module tells what kind of cover was given, and matches it to a graph's nodes."""

import logging
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import scipy.sparse

from ...errors import InputError
from ...notices import first_few, notify
from ...storage.location import Location
from ...storage.parquet import parquet_reader
from ...storage.web import for_reading
from .. import edges
from ..edges import Ids
from ..files import inspect_file, read_sample
from ..formats.detect import is_graph_document
from ..formats.frames import damaged_parquet
from ..options import COVER_FORMATS
from .columns import table_labels
from .labels import Hints, Labels, positions
from .lines import text_labels

log = logging.getLogger(__name__)

SEEDS = "seeds"


def read_cover(given: Any, nodes: Ids, role: str, hints: Hints | None = None) -> Any:
    """Read a cover as a SciPy CSR array with a row for each of `nodes`. `role` is "truth" or "start"."""
    return read_named_cover(given, nodes, role, hints)[0]


def read_seeds(given: Any, nodes: Ids, order: np.ndarray | None) -> tuple[Any, list[str]]:
    """Read seeds as a start is read, but require every one to be a node of the graph."""
    if isinstance(given, Mapping | list) and not given:
        raise InputError("The seeds are empty. Give some, or leave them out.")
    if isinstance(given, Mapping) and (
        bare := [str(key) for key, group in given.items() if _is_group(group) and not len(group)]
    ):
        raise InputError(
            f"The seeds give nothing for {first_few(bare, most=3, width=60)}. Fill or remove that."
        )
    if isinstance(given, Mapping) and any(map(_is_group, given.values())):
        given = _seed_table(given, nodes)
    return read_named_cover(given, nodes, SEEDS, order=order)


def _seed_table(given: Mapping[Any, Any], nodes: Ids) -> Any:
    """Make a table of a dictionary, which may list each community's nodes or each node's communities."""
    pairs = [
        (str(key), str(item))
        for key, value in given.items()
        for item in (value if _is_group(value) else [value])
    ]
    keys, items = (pa.array(column, pa.large_string()) for column in zip(*pairs, strict=True))
    keys_known, items_known = (np.mean(positions(column, nodes) >= 0) for column in (keys, items))
    if keys_known == items_known == 1:
        raise InputError(
            "The seeds' keys and their values could both be nodes. Give a table with the columns node and "
            "community."
        )
    return pa.table([keys, items] if keys_known > items_known else [items, keys], ["node", "community"])


def read_named_cover(
    given: Any, nodes: Ids, role: str, hints: Hints | None = None, order: np.ndarray | None = None
) -> tuple[Any, list[str]]:
    """Read a cover as `read_cover` does, and also give the name of each column.

    A cover without ids lists the nodes in `order`, or else sorted.
    """
    hints = hints or Hints()
    where = f"The {role}"
    if hints.format not in (None, *COVER_FORMATS):
        raise InputError(f"Unknown format {hints.format!r}. Choose from {', '.join(COVER_FORMATS)}.")
    if hints.names_columns and hints.format not in (None, "labels"):
        raise InputError(f"Columns cannot be named in a file of {hints.format}. Leave out one or the other.")
    if Location.accepts(given):
        where = str(Location.of(given))
        labels = _of_file(Location.of(given), nodes, hints)
    elif (table := _as_table(given, nodes)) is not None:
        labels = _of_table(table, nodes, hints, where)
    elif hints != Hints():
        raise InputError(f"{where} is no file or table, so a format or columns cannot apply. Leave them out.")
    elif _is_matrix(given, len(nodes)):
        matrix = _checked_matrix(given, len(nodes), where)
        return matrix if order is None else matrix[np.argsort(order)], list(map(str, range(matrix.shape[1])))
    else:
        labels = _of_collection(given, nodes, where, order)
    if role == SEEDS and (unknown := int((labels.rows < 0).sum())):
        examples = f", such as {first_few(labels.unknown, most=3, width=60)}" if labels.unknown else ""
        is_list = isinstance(given, list)
        advice = " A list is read as each community's members; to name them, give a dictionary." * is_list
        raise InputError(
            f"{unknown:,} of the seeds are no nodes of the graph{examples}. Correct or remove them. In a "
            f"two-mode graph, a node's side comes first, as in 'user:1'.{advice}"
        )
    if not (labels.rows >= 0).any():
        raise InputError(
            f"{where} has no node of the graph in a community. Check that the two use the same ids."
        )
    matrix = labels.matrix(len(nodes))
    log.info("Read the %s as %s: %d communities", role, labels.description, matrix.shape[1])
    if absent := int((labels.rows < 0).sum()):
        notify(f"{absent:,} of the {role}'s memberships name nodes that the graph lacks; they are left out")
    earlier = _earlier_names(given)
    return matrix, [earlier.get(name) or name for name in labels.present_names()]


def _earlier_names(given: Any) -> dict[str, str | None]:
    """Give the communities' names by number, if `given` is a result that began from named ones."""
    table = getattr(given, "community_table", None)
    if table is None or "name" not in table.column_names:
        return {}
    names = table["name"].to_pylist()
    taken = set(names)  # A new community must not get the name of an old one.
    return {str(c): name or (f"new-{c}" + "'" * (f"new-{c}" in taken)) for c, name in enumerate(names)}


def _of_file(place: Location, nodes: Ids, hints: Hints) -> Labels:
    if place.is_folder():
        place /= "memberships.parquet"
    if not place.exists():
        raise InputError(f"There is no file {place}. Give a file of labels, or a result's folder.")
    place = for_reading(place)
    with place.open() as stream:
        is_parquet = stream.read(4) == b"PAR1"
    if not is_parquet:
        if is_graph_document(sample := read_sample(inspect_file(place), None)):
            raise InputError(
                f"{place} is a graph file, and not a list of communities. Save its nodes and the attribute "
                "that holds their communities as a table of two columns, and give that."
            )
        return text_labels(sample, nodes, hints)
    with parquet_reader(place, damaged_parquet) as parquet:
        return _of_table(parquet.table(), nodes, hints, str(place))


def _of_table(table: Any, nodes: Ids, hints: Hints, where: str) -> Labels:
    if hints.format not in (None, "labels"):
        raise InputError(f"{where} is a table, and not {hints.format} one a line. Leave out the format.")
    return table_labels(table.column_names, [c.combine_chunks() for c in table.columns], nodes, hints, where)


def _as_table(given: Any, nodes: Ids) -> Any:
    """Give a result or a table as an Arrow table, and None for anything else."""
    if hasattr(given, "to_table"):
        return given.to_table()
    if not hasattr(given, "iloc"):
        return given if isinstance(given, pa.Table) else None
    frame = given.to_frame("community") if given.ndim == 1 else given
    # The index that pandas makes by itself names no nodes, and stands for their order.
    in_order = np.array_equal(frame.index, np.arange(len(nodes)))
    index = edges.to_arrow(nodes) if in_order else _arrow(frame.index)
    columns = [_arrow(column) for _, column in frame.items()]
    return pa.table([index, *columns], ["", *map(str, frame.columns)])


def _arrow(values: Any) -> Any:
    try:
        array = pa.array(values, from_pandas=True)
        if not pa.types.is_nested(array.type) or not any(isinstance(value, tuple) for value in values):
            return array
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if value is None else str(value) for value in values], pa.large_string())


def _is_group(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | bytes)


def _is_matrix(given: Any, nodes: int) -> bool:
    if hasattr(given, "shape"):
        return len(given.shape) != 1
    if not isinstance(given, Sequence) or len(given) != nodes:
        return False
    return all(isinstance(row, list | tuple | np.ndarray) for row in given) and len({*map(len, given)}) == 1


def _checked_matrix(given: Any, nodes: int, where: str) -> Any:
    if len(np.shape(given)) != 2 or np.shape(given)[0] != nodes:
        raise InputError(
            f"{where} has shape {np.shape(given)}, and needs a row for each of the {nodes:,} nodes."
        )
    try:
        return scipy.sparse.csr_array(given if hasattr(given, "shape") else np.array(given), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{where} is a matrix that does not hold numbers ({error}). Correct it.") from error


def _of_collection(given: Any, nodes: Ids, where: str, order: np.ndarray | None) -> Labels:
    def located(names: list[Any]) -> np.ndarray:
        return positions(pa.array(list(map(str, names)), pa.large_string()), nodes)

    if isinstance(given, Mapping) and not any(map(_is_group, given.values())):
        rows = located(list(given))
        labels = Labels.of_pairs(rows, _arrow(list(given.values())), None, "node labels")
        return labels.with_unknown(pa.array(list(map(str, given)), pa.large_string()), rows)
    items = [] if isinstance(given, Mapping) or not hasattr(given, "__iter__") else given
    items = items if isinstance(items, np.ndarray) and items.dtype != object else list(items)
    if len(items) and all(map(_is_group, items)):
        numbers = np.repeat(np.arange(len(items)), list(map(len, items)))
        rows = located([node for group in items for node in group])
        return Labels(rows, numbers, np.ones(len(rows)), "node sets")
    if len(items) != len(nodes):
        raise InputError(
            f"{where} has the wrong shape. Give a list of node sets, a dictionary of one label a node, "
            f"a table, or a label or matrix row for each of the {len(nodes):,} nodes."
        )
    return Labels.of_pairs(
        np.arange(len(nodes)) if order is None else order, _arrow(items), None, "labels in node order"
    )
