import ast
from collections import Counter
from pathlib import Path

import spcacd_dask

SOURCES = sorted(Path(spcacd_dask.__file__).parent.rglob("*.py"))


def test_no_two_classes_share_a_name():
    nodes = (node for file in SOURCES for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100 and [name for name, count in names.items() if count > 1] == []
