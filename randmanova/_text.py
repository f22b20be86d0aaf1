"""Small pieces of wording shared by messages and notes."""

from __future__ import annotations

import difflib
import itertools
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

_SHOWN = 5
_LONGEST = 60


def quote(value: Any) -> str:
    """Show one value as the user would type it, cut short if it is long."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def listing(values: Collection[Any], *, quoted: bool = True) -> str:
    """Show up to five values, and count the rest."""
    first = itertools.islice(values, _SHOWN)
    shown = [quote(value) if quoted else str(value) for value in first]
    if len(values) > _SHOWN:
        shown.append(f"{len(values) - _SHOWN:,} more")
    return series(shown)


def series(names: Iterable[str]) -> str:
    """Join names in full, as in "A, B and A:B"."""
    *first, last = list(names) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def plural(count: int, noun: str) -> str:
    """Give "1 row" or "2 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def fold(text: Any) -> str:
    """Reduce text to what a reader sees, without case, marks or spare spaces."""
    text = str(text)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        # The last is a UTF-8 byte-order mark that was decoded as Latin-1.
        for invisible in ("\ufeff", "\u200b", "\xef\xbb\xbf"):
            text = text.replace(invisible, "")
    return " ".join(text.split()).casefold()


def nearest(name: Any, candidates: Iterable[Any]) -> Any:
    """Find the candidate that a mistyped name most likely means, or None."""
    folded = {fold(candidate).replace(" ", ""): candidate for candidate in candidates}
    close = difflib.get_close_matches(fold(name).replace(" ", ""), folded, n=1)
    return folded[close[0]] if close else None


def unknown(kind: str, name: Any, candidates: Collection[Any]) -> str:
    """Say that a name is unknown, and offer the nearest one or the choices."""
    close = nearest(name, candidates)
    if close is not None:
        return f"Unknown {kind} {quote(name)}. Did you mean {quote(close)}?"
    return f"Unknown {kind} {quote(name)}. The choices are {listing(candidates)}."
