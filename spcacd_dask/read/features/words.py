"""This module splits text into words, in any script."""

import re
import sys
import unicodedata
from functools import cache
from typing import Any

# Thai, Lao, Burmese, Khmer, the Japanese syllabaries and Chinese characters put no blanks between words.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17d3\u3041-\u30fa\u30fc-\u30ff\u3400-\u9fff\uf900-\ufaff"
_UNSPACED_RUN = re.compile(f"([{_UNSPACED}]+)")


@cache
def _word_pattern() -> re.Pattern[str]:
    """Give the pattern of a word, with the combining marks that Python's `\\w` leaves out.

    The vowels of Hindi and its relatives are such marks.
    """
    characters = map(chr, range(0x300, min(sys.maxunicode, 0x1FFFF)))
    marks = "".join(character for character in characters if unicodedata.category(character).startswith("M"))
    return re.compile(rf"\w[\w{marks}]+")


def words_of(text: str) -> list[str]:
    """Give the words of two letters or more. In a script with no blanks, each pair of characters is one."""
    if text.isascii():
        return re.findall(r"\w\w+", text)
    words = []
    for number, run in enumerate(_UNSPACED_RUN.split(text)):
        is_unspaced = number % 2 == 1
        if is_unspaced:
            words += [run[at : at + 2] for at in range(max(len(run) - 1, 1))]
        else:
            words += _word_pattern().findall(run)
    return words


def has_word_breaks(text: str) -> bool:
    """Tell whether the text could be several words, and not one name such as `ab-12-cd`."""
    return " " in text or _UNSPACED_RUN.search(text) is not None


def word_counter(**settings: Any) -> Any:
    from sklearn.feature_extraction.text import CountVectorizer

    return CountVectorizer(stop_words="english", tokenizer=words_of, token_pattern=None, **settings)
