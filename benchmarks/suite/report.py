"""Timing and tables for the scripts that give the manual's figures."""

import time
from collections.abc import Callable
from typing import Any

from .problems import SMALL


def best_time(call: Callable[[], Any], enough: float = 1.0) -> tuple[float, Any]:
    """The least time of as many calls as begin within `enough` seconds, and the last result."""
    times: list[float] = []
    while not times or (sum(times) < enough and not SMALL):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def print_table(rows: list[list[str]]) -> None:
    """In reStructuredText. The first row holds the titles."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["=" * width for width in widths]
    for row in rule, rows[0], rule, *rows[1:], rule:
        print(" ".join(map(str.ljust, row, widths)).rstrip())
