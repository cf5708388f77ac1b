"""This module works out the arguments that a task gets whole, and keeps replicas from step to step."""

import copy
import threading
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from .pieces import loaded
from .shards import Broadcast, Replica, Sharded, Step, Unjoined, handles_in, substitute

Whole = Sharded | Broadcast
AllRows = Callable[[Any], Any]  # It gives all the rows of a handle, unjoined.


def wholes_of(step: Step) -> list[Whole]:
    """List what the step's tasks get whole: the broadcasts of a pass, and every handle of a gather."""
    return [item for item in handles_in(step.args) if step.blocks is None or isinstance(item, Broadcast)]


def _replicas_in(wholes: Sequence[Whole]) -> dict[str, Replica]:
    found: dict[str, Replica] = {}
    for item in wholes:
        if isinstance(item, Replica):
            found[item.key] = item
        elif isinstance(item, Broadcast):
            found |= _replicas_in(handles_in(item.args))
    return found


class _Values:
    """This works out the value of each handle and broadcast only once."""

    def __init__(self, all_rows: AllRows, kept: dict[str, Any]) -> None:
        self._all_rows = all_rows
        self._kept = kept
        self._known: dict[int, Any] = {}

    def of(self, item: Whole) -> Any:
        if isinstance(item, Replica) and item.key in self._kept:
            return self._kept[item.key]
        if id(item) not in self._known:
            self._known[id(item)] = self._made(item)
        return self._known[id(item)]

    def _made(self, item: Whole) -> Any:
        if isinstance(item, Unjoined):
            return self._all_rows(item.args[0])
        if isinstance(item, Broadcast):
            return item.function(*substitute(item.args, self.of))
        return loaded(self._all_rows(item))


class Replicas:
    """This holds the replicas that one process keeps."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, Any] = {}

    def clear(self) -> None:
        with self._lock:
            self._kept.clear()

    def make_room(self, step: Step) -> None:
        """Drop the replicas that the step does not use, if it needs room for something whole.

        A pass needs room if it broadcasts anything. A gather does if it reads no replica, but rows that
        several tasks made.
        """
        wholes = wholes_of(step)
        used = _replicas_in(wholes)
        if step.blocks is None:
            needs_room = not used and any(handle.is_in_pieces for handle in self.lacking(wholes))
        else:
            needs_room = bool(wholes)
        if not needs_room:
            return
        lasting = {*used, *(replica.earlier_key for replica in used.values())}
        with self._lock:
            for key in self._kept.keys() - lasting:
                del self._kept[key]

    def lacking(self, wholes: Sequence[Whole]) -> list[Any]:
        """List the handles whose rows `resolve` will ask for, given what this process keeps."""
        handles: list[Sharded] = []
        for item in wholes:
            if isinstance(item, Sharded):
                handles.append(item)
            elif isinstance(item, Replica) and item.key in self._kept:
                continue
            elif isinstance(item, Replica) and item.update and item.earlier_key in self._kept:
                handles += self.lacking(handles_in(item.update.args))
            else:
                handles += self.lacking(handles_in(item.args))
        return handles

    def resolve(self, step: Step, all_rows: AllRows) -> dict[int, Any]:
        """Give the value of everything that the step's tasks get whole, by its `id`."""
        self.make_room(step)
        wholes = wholes_of(step)
        used = _replicas_in(wholes)
        with self._lock:
            values = _Values(all_rows, self._kept)
            missing = [replica for replica in used.values() if replica.key not in self._kept]
            readers = Counter([*used, *(replica.earlier_key for replica in missing)])
            for replica in missing:
                readers[replica.earlier_key] -= 1
                self._kept[replica.key] = self._made(replica, values, readers[replica.earlier_key] > 0)
            return {id(item): values.of(item) for item in wholes}

    def _made(self, replica: Replica, values: _Values, spares_earlier: bool) -> Any:
        if replica.update is None or replica.earlier_key not in self._kept:
            return values.of(replica)
        changes = substitute(replica.update.args, values.of)
        if spares_earlier:
            return replica.update.function(copy.deepcopy(self._kept[replica.earlier_key]), *changes)
        return replica.update.function(self._kept.pop(replica.earlier_key), *changes)
