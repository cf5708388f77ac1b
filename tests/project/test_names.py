import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import spcacd_dask

from ..helpers import run

SOURCES = sorted(Path(spcacd_dask.__file__).parent.rglob("*.py"))


def test_no_two_classes_share_a_name():
    nodes = (node for file in SOURCES for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []


# Only the command line can give these messages, or they are about a command.
FOR_THE_COMMAND_LINE = (
    "Give only one of",
    "Give --nodes and --edges",
    "--verbatim applies",
    "dask scheduler",
    "spcacd show",
)


def messages_in(node):
    """Give the strings of some code, but for docstrings and for those that are spelt both ways."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    is_spelt_both_ways = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "either"
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if not is_spelt_both_ways and not is_docstring:
        for child in ast.iter_child_nodes(node):
            yield from messages_in(child)


def test_no_message_that_python_can_give_names_a_flag():
    files = [file for file in SOURCES if file.parent.name != "cli" and file.name != "options.py"]
    messages = [text for file in files for text in messages_in(ast.parse(file.read_text("utf-8")))]
    with_flags = [text for text in messages if re.search(r"(^|\s)(--[a-z]{3}|-[ko]\b)", text)]
    assert [text for text in with_flags if not any(part in text for part in FOR_THE_COMMAND_LINE)] == []


def test_a_notice_is_spelt_for_the_interface_in_use(tmp_path, karate):
    karate.write_text(karate.read_text() + "100\t101\n")
    (in_python,) = spcacd_dask.SPCACD(2, random_state=0).fit(karate).result_.summary["notices"]
    assert in_python.endswith("Use n_communities=None to give each its own")
    assert "Leave out -k to give each its own" in run("fit", karate, "-k", 2, "-o", tmp_path / "out").stderr


def test_an_argument_that_fit_does_not_take_is_named_with_its_function(karate):
    karate.write_text(karate.read_text() + "alone\n")
    with pytest.raises(ValueError, match=r"(?s)skip_bad_lines=True.* arguments of read_graph"):
        spcacd_dask.SPCACD(2).fit(karate)
