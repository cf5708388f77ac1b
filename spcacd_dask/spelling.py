"""Messages that read right at both doors: `--lambda 0.5` on the command line, and `lam=0.5` in Python.

A message carries both spellings, between characters that Unicode keeps for a program's own use. So it is
still a string that can be joined and sent from a worker, and a user's file name is never respelled.
"""

import re
from enum import StrEnum

_OPEN, _OR, _CLOSE = "\ufdd0", "\ufdd1", "\ufdd2"
_CHOICE = re.compile(f"{_OPEN}(?P<command_line>.*?){_OR}(?P<python>.*?){_CLOSE}", re.DOTALL)


class Interface(StrEnum):
    COMMAND_LINE = "command_line"
    PYTHON = "python"


def either(command_line: str, python: str) -> str:
    return f"{_OPEN}{command_line}{_OR}{python}{_CLOSE}"


def spelled(message: str, interface: Interface = Interface.COMMAND_LINE) -> str:
    return _CHOICE.sub(lambda choice: choice[interface.value], message)
