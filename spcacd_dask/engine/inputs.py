"""A call as one task on a cluster gets it: with only the rows that its worker lacks."""

from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

from .resolving import not_kept
from .shards import Broadcast, Call, Replica, Span, substitute
from .workers import Remote, Segment


class Inputs:
    """Rewrites arguments for one task, and lists the futures that it must wait for."""

    def __init__(
        self, spans: Sequence[Span] | None, kept: Collection[str], alone: Callable[[Remote], list[Segment]]
    ) -> None:
        """With no spans, the task sees all the rows. `kept` are the replicas that its worker has.

        `alone` gives a handle's rows in futures that hold nothing else.
        """
        self.futures: list[Any] = []
        self.origins: list[Any] = []  # the futures that those were picked out of
        self._alone = alone
        self._spans = spans
        self._kept = kept
        self._wholes: dict[int, Remote | Broadcast] = {}

    def rewrite(self, call: Call) -> Call:
        return call.with_args(substitute(call.args, self._own))

    def _own(self, item: Any) -> Any:
        if isinstance(item, Broadcast) or self._spans is None:
            return self._whole(item)
        segments = (item.holding(span) for span in self._spans)
        return self._positions({segment.first: segment for segment in segments}.values())

    def _whole(self, item: Any) -> Any:
        if id(item) not in self._wholes:
            if isinstance(item, Remote):
                self.origins += [segment.source for segment in item.segments]
                self._wholes[id(item)] = self._positions(
                    self._alone(item) if item.has_siblings else item.segments
                )
            elif isinstance(item, Replica):
                self._wholes[id(item)] = self._replica(item)
            else:
                self._wholes[id(item)] = item.with_args(substitute(item.args, self._whole))
        return self._wholes[id(item)]

    def _replica(self, replica: Replica) -> Replica:
        own = Replica(not_kept)
        own.key = replica.key
        if replica.key in self._kept:
            return own
        if replica.patch and replica.patch.earlier in self._kept:
            own.patch = replica.patch._replace(args=substitute(replica.patch.args, self._whole))
        else:
            own.function = replica.function
            own.args = substitute(replica.args, self._whole)
        return own

    def _positions(self, segments: Iterable[Segment]) -> Remote:
        moved = []
        for segment in segments:
            if not any(future is segment.source for future in self.futures):
                self.futures.append(segment.source)
            at = next(i for i, future in enumerate(self.futures) if future is segment.source)
            moved.append(segment._replace(source=at))
        return Remote(moved)
