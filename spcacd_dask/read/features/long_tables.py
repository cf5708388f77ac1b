"""This module reads long tables, which have a row for each node and feature, and perhaps a value.

All the rows of a node become one cell.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from ...kernels.sorting import stable_order
from ..nodes.frames import entry_lists
from . import cells

# With fewer rows for a node, a table of a name and a number is likelier to have some nodes twice by mistake.
FEWEST_ROWS_A_NODE = 1.5


def could_be_long(table: Any) -> bool:
    """Tell whether the columns are a term and perhaps its value. `table` has those besides the ids."""
    if table.num_columns not in (1, 2) or any(map(pa.types.is_nested, table.schema.types)):
        return False
    terms, *values = table.columns
    return not pa.types.is_floating(terms.type) and all(map(cells.is_numeric, values))


def is_long(nodes: np.ndarray, table: Any) -> bool:
    """Tell whether the nodes have enough different terms for a long table. `nodes` has each row's node."""
    count = len(np.unique(nodes))
    terms = cells.as_text(table.column(0)).dictionary_encode().indices.fill_null(-1).to_numpy()
    pairs = len(np.unique(nodes.astype(np.int64) * (terms.max(initial=0) + 2) + terms))
    lists_words = table.num_columns == 1 and not cells.is_numeric(table.column(0))
    return pairs > count if lists_words else pairs >= FEWEST_ROWS_A_NODE * count > 0


def one_row_a_node(nodes: np.ndarray, table: Any) -> tuple[np.ndarray, Any]:
    """Give the distinct nodes, and a table of one column that lists each one's features."""
    order = stable_order(nodes)
    distinct, starts = np.unique(nodes[order], return_index=True)
    terms = cells.as_text(table.column(0)).take(order)
    values = cells.as_numbers(table.column(1))[order] if table.num_columns > 1 else np.ones(len(order))
    lists = entry_lists(np.append(starts, len(order)), terms, pa.array(values))
    return distinct, pa.table([lists], table.column_names[:1])
