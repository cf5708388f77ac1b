"""This module turns a workbook's sheet into tab-separated text, in the limited process of `containers`."""

import csv
import datetime
import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError
from ..archives import choose, limit_unpacked
from ..options import MAX_WORKBOOK_BYTES

MAX_CELLS = 100_000_000


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # A sheet stores its integers as floats.
    return value.isoformat() if isinstance(value, datetime.date) else value


def sheet_to_tsv(path: str, member: str | None) -> tuple[str, str]:
    """Give the chosen sheet's name, and its cells as tab-separated text."""
    from python_calamine import CalamineWorkbook

    if zipfile.is_zipfile(path):
        limit_unpacked(sum(info.file_size for info in zipfile.ZipFile(path).infolist()), MAX_WORKBOOK_BYTES)
    with open(path, "rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names if member in (None, name)}
    likely = [name for name, sheet in sheets.items() if min(sheet.height, sheet.width) > 1]
    name = choose(book.sheet_names, likely, member, "sheet", "@")
    if sheets[name].height * sheets[name].width > MAX_CELLS:
        raise InputError(f"@ has over {MAX_CELLS:,} cells, the limit. Save the edges as CSV.")
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        map(_cell, row) for row in sheets[name].iter_rows()
    )
    return name, text.getvalue()


def error_cells(path: str, sheet: str) -> list[str]:
    """List a sheet's errors, such as `#N/A in A8`, from its XML. calamine gives only a blank for each."""
    if not zipfile.is_zipfile(path) or "xl/workbook.xml" not in (book := zipfile.ZipFile(path)).namelist():
        return []
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    keys = [
        value
        for element in sheets
        if element.get("name") == sheet
        for key, value in element.items()
        if key.endswith("}id")
    ]
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") in keys)
    content = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    found = []
    for cell in re.finditer(
        rb'<(?:\w+:)?c\b([^>]*\bt="e"[^>]*)>.{0,9000}?<(?:\w+:)?v>([^<]*)', content, re.S
    ):
        place = re.search(rb'\br="(\w+)"', cell[1])
        found.append((cell[2] + (b" in " + place[1] if place else b"")).decode(errors="replace")[:40])
    return found
