"""A one-line progress report for work that can take many seconds."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

Item = TypeVar("Item")

_INTERVAL = 0.25  # seconds between updates


def track(items: Iterable[Item], label: str, enabled: bool) -> Iterator[Item]:
    """Yield the items, counting them on standard error if enabled."""
    if not enabled:
        yield from items
        return
    total = f" of {len(items):,}" if isinstance(items, Sized) else ""
    start = shown = time.monotonic()
    done = 0

    def show(end: str) -> None:
        line = f"\r{label}: {done:,}{total} ({time.monotonic() - start:.0f} s)"
        print(line, end=end, file=sys.stderr, flush=True)

    try:
        for item in items:
            yield item
            done += 1
            if time.monotonic() - shown > _INTERVAL:
                shown = time.monotonic()
                show("")
    finally:
        show("\n")
