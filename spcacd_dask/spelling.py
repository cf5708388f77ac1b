"""A message names an option as its reader would: `--lambda 0.5` on the command line, and `lam=0.5` in Python.

A message carries both spellings, between characters that Unicode keeps for a program's own use. So it is
still a string that can be joined and sent from a worker, and a user's file name is never respelled.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum

_OPEN = "\ufdd0"
_OR = "\ufdd1"
_CLOSE = "\ufdd2"
_OF_READ_GRAPH = "\ufdd3"
_CHOICE = re.compile(f"{_OPEN}(?P<command_line>.*?){_OR}(?P<python>.*?){_CLOSE}", re.DOTALL)


class Interface(StrEnum):
    COMMAND_LINE = "command_line"
    PYTHON = "python"


current_interface: ContextVar[Interface] = ContextVar("interface", default=Interface.COMMAND_LINE)


def either(command_line: str, python: str) -> str:
    return f"{_OPEN}{command_line}{_OR}{python}{_CLOSE}"


def of_read_graph(argument: str) -> str:
    """Mark an argument that only `read_graph` takes, since a message that names it may come from `fit`."""
    return argument + _OF_READ_GRAPH


def spelled(message: str) -> str:
    """Give the message as the interface in use spells it."""
    text = _CHOICE.sub(lambda choice: choice[current_interface.get().value], message)
    if _OF_READ_GRAPH in text:
        return text.replace(_OF_READ_GRAPH, "") + " (The options of reading are arguments of read_graph.)"
    return text


@contextmanager
def speaking(interface: Interface) -> Iterator[None]:
    """Spell the messages of this block for the interface."""
    outer = current_interface.set(interface)
    try:
        yield
    finally:
        current_interface.reset(outer)
