"""A lazy property is a cached property that takes no lock.

In Python 3.11, `functools.cached_property` has one lock for all the instances of a class. Threads would then
work out their own values one at a time, and a lane that holds the lock would wait for the lanes that want it.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazy_property(Generic[Value]):
    def __init__(self, function: Callable[[Any], Value]) -> None:
        self._function = function
        self.__doc__ = function.__doc__

    def __get__(self, instance: Any, _owner: type | None = None) -> Value:
        value = vars(instance)[self._function.__name__] = self._function(instance)
        return value
