"""Putting values in place of the handles among a call's arguments, and keeping replicas between calls."""

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .pieces import loaded
from .shards import Broadcast, Replica, Sharded, Span, Unjoined, substitute


class NotKept(Exception):
    """A task counted on a replica that its process no longer has."""


def not_kept() -> None:
    """Stands for a replica's function, where its arguments were not sent."""
    raise NotKept


def broadcasts_in(args: Any) -> list[Broadcast]:
    """Each once, without those that are only arguments of others."""
    found: dict[int, Broadcast] = {}
    substitute(args, lambda item: isinstance(item, Broadcast) and found.setdefault(id(item), item))
    return list(found.values())


def replicas_in(shared: Sequence[Broadcast]) -> list[Replica]:
    found: list[Replica] = []
    for item in shared:
        found += [item] if isinstance(item, Replica) else replicas_in(broadcasts_in(item.args))
    return found


def kept_after(shared: Sequence[Broadcast], before: Collection[str], *, is_pass: bool) -> frozenset[str]:
    """The keys of the replicas that a process has after a call.

    A call that needs room drops those that it does not use. A pass that broadcasts nothing needs none, and
    nor does a gather that reads a replica.
    """
    replicas = replicas_in(shared)
    used = frozenset(replica.key for replica in replicas)
    if bool(shared) if is_pass else not replicas:
        return used
    return used | frozenset(before) - {replica.patch.earlier for replica in replicas if replica.patch}


@dataclass
class _Kept:
    value: Any
    is_spent: bool = False  # has a patch changed it in place?


class Replicas:
    """Those that one process keeps."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._kept: dict[str, _Kept] = {}

    def keys(self) -> list[str]:
        return list(self._kept)

    def keep_only(self, keys: Collection[str]) -> None:
        with self.lock:
            self._kept = {key: kept for key, kept in self._kept.items() if key in keys}

    def get(self, replica: Replica, resolve: Callable[[Any], Any]) -> _Kept:
        with self.lock:
            if replica.key not in self._kept:
                self._kept[replica.key] = _Kept(self._make(replica, resolve))
            return self._kept[replica.key]

    def _make(self, replica: Replica, resolve: Callable[[Any], Any]) -> Any:
        patch = replica.patch
        if patch is None or patch.earlier not in self._kept:
            return replica.function(*resolve(replica.args))
        earlier = self._kept[patch.earlier]
        if patch.in_place:
            earlier.is_spent = True
            del self._kept[patch.earlier]
        return patch.function(earlier.value, *resolve(patch.args))


class Prepared(NamedTuple):
    """The values of a call's broadcasts."""

    values: list[Any]
    kept: list[_Kept]

    def confirm(self) -> None:
        """Dask may replay a task beside one of the next pass, which changes what the first was reading."""
        if any(kept.is_spent for kept in self.kept):
            raise NotKept


class Resolver:
    def __init__(
        self, all_of: Callable[[Any], Any], rows_of: Callable[[Any, Span], Any], replicas: Replicas
    ) -> None:
        """`all_of` gives a handle's rows unjoined, and `rows_of` those of one span."""
        self._all_of = all_of
        self._rows_of = rows_of
        self._replicas = replicas
        self._known: dict[int, Any] = {}

    def prepare(self, shared: Sequence[Broadcast], *, is_pass: bool) -> Prepared:
        """Work out what is shared, before tasks ask for it side by side."""
        replicas = replicas_in(shared)
        earlier = [replica.patch.earlier for replica in replicas if replica.patch]
        with self._replicas.lock:
            lasting = kept_after(shared, self._replicas.keys(), is_pass=is_pass)
            self._replicas.keep_only({*lasting, *earlier})
            kept = [self._replicas.get(replica, self.wholes) for replica in replicas]
            self._replicas.keep_only(lasting)
        self._known = {id(replica): own.value for replica, own in zip(replicas, kept, strict=True)}
        prepared = Prepared(self.wholes(list(shared)), kept)
        self.adopt(shared, prepared)
        return prepared

    def adopt(self, shared: Sequence[Broadcast], prepared: Prepared) -> None:
        """Take those values, and forget whatever they were made from."""
        self._known = {id(item): value for item, value in zip(shared, prepared.values, strict=True)}

    def wholes(self, args: Any) -> Any:
        """For a task that sees all the rows."""
        return substitute(args, self._once)

    def own(self, args: Any, span: Span) -> Any:
        """For a task of a pass."""

        def replace(item: Sharded | Broadcast) -> Any:
            return self._once(item) if isinstance(item, Broadcast) else self._rows_of(item, span)

        return substitute(args, replace)

    def _once(self, item: Sharded | Broadcast) -> Any:
        if id(item) not in self._known:
            self._known[id(item)] = self._whole(item)
        return self._known[id(item)]

    def _whole(self, item: Sharded | Broadcast) -> Any:
        if isinstance(item, Unjoined):
            return self._all_of(item.args[0])
        if isinstance(item, Broadcast):
            return item.function(*self.wholes(item.args))
        return loaded(self._all_of(item))
