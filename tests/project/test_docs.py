"""The manual's examples run, and it matches the command line."""

import re
import sys

import pytest

from spcacd_dask.cli.main import spcacd
from spcacd_dask.methods import sizes

from ..processes import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in ("walkthrough", "updating", "recipes", "pipelines"))],
)
def test_the_examples_run(page, karate, processes, tmp_path):
    """All but the `make` commands, of which one is running this."""
    karate.rename(tmp_path / "my-edges.csv")
    blocks = re.findall(r"```(bash|python)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    assert {language for language, _ in blocks} == {"bash", "python"}
    if any("$SCHEDULER" in code for _, code in blocks):
        scheduler = processes.scheduler()
        processes.workers(scheduler, 1)
        processes.environment["SCHEDULER"] = scheduler.address
    for language, code in blocks:
        command = ("bash", "-ec") if language == "bash" else (sys.executable, "-c")
        processes.start(*command, code, cwd=tmp_path).finish()
    assert (tmp_path / "out/report.html").exists()


def test_the_reference_has_every_flag():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    flags = {
        flag for command in spcacd.commands.values() for option in command.params for flag in option.opts
    }
    assert {flag for flag in flags if flag.startswith("--")} <= set(re.findall(r"--[a-z-]+", reference))


def test_the_method_lists_every_size_at_which_it_changes():
    listed = re.findall(r"^\| [^|]+ \| `([A-Z_]+)` \|", (ROOT / "docs/method.md").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(filter(str.isupper, vars(sizes)))


@pytest.mark.parametrize("page", ["architecture.md", "contributing.md"])
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"`([\w/]+/(?:\w+\.py)?)`", (ROOT / "docs" / page).read_text("utf-8"))
    paths = [
        path.as_posix() + "/" * path.is_dir()
        for top in ("spcacd_dask", "tests", "jobs", "deploy")
        for path in (ROOT / top, *(ROOT / top).rglob("*"))
    ]
    missing = {name for name in named if not any(path.endswith("/" + name) for path in paths)}
    assert len(named) > 10 and missing <= {"out/", "kernels/compiled/"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}
