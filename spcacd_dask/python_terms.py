"""Errors are written with the command line's flags. In Python they name the arguments instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import SpcacdError

_SAME = """
select threshold init n-init max-iter tol folds eval-folds completion loss resolution stability weight
memory-limit format source target delimiter encoding comments block-size nodes member min-weight degree
overlap rho hubs mixing node-column community-column
"""
_SWITCHES = "overwrite header skip-bad-lines largest-component bipartite numeric-ids labelled-only detach"
_TERMS = {f"--{flag}": flag.replace("-", "_") for flag in _SAME.split()} | {
    "-k": "n_communities",
    "--lambda": "lam",
    "--max-k": "max_communities",
    "--seed": "random_state",
    "--threads": "n_threads",
    "--truth-format": "format",
}
_PHRASES = {f"--{flag}": f"{flag.replace('-', '_')}=True" for flag in _SWITCHES.split()} | {
    "--no-header": "header=False",
    "--method eig": "SPCAEig",
    "--scheduler or --scheduler-file": "a Dask Client",
    "eave out -k": "eave n_communities as None",
    "with no -k": "with n_communities=None",
    "`spcacd fit` alone": "no select",
}
_WORDS = "auto|random|cv|svd|multilevel|spectral|score|occam|evidence|edges|adjlist|matrix|circles|cp1252"
_VALUES = rf"[\d.]+(?:GB|MB)?(?<!\.)|''|{_WORDS}"
_FLAG = re.compile(rf"(?<![\w/-])({'|'.join(_TERMS)})(?![\w-])(?: ({_VALUES})(?!\w))?")


def in_python_terms(text: str) -> str:
    def argument(found: re.Match[str]) -> str:
        name, value = _TERMS[found[1]], found[2]
        return (
            name
            if value is None
            else f"{name}={repr(value) if value[-1].isalpha() or value[0].isalpha() else value}"
        )

    if "on each worker" in text:  # its remedy is a flag of `dask worker`
        return text
    for phrase, meaning in _PHRASES.items():
        text = re.sub(rf"{re.escape(phrase)}(?![\w-])", meaning, text)
    return _FLAG.sub(argument, text)


@contextmanager
def python_terms() -> Iterator[None]:
    """Also a decorator."""
    try:
        yield
    except SpcacdError as error:
        error.args = tuple(in_python_terms(text) if isinstance(text, str) else text for text in error.args)
        raise
