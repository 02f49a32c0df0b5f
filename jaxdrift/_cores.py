"""How many threads are worth starting."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def cores() -> int:
    """The cores that this process may use: under a scheduler, fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def side_by_side(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """For work in a library that lets other threads run meanwhile."""
    with ThreadPoolExecutor(cores()) as pool:
        return list(pool.map(function, items))
