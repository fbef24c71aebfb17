"""Work spread over the cores. The kernels release the GIL, so threads are enough."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from skf_monitor._errors import InputError

A = TypeVar("A")
B = TypeVar("B")


def thread_count() -> int:
    """SKF_MONITOR_THREADS, or else the cores that this process may use."""
    given = os.environ.get("SKF_MONITOR_THREADS", "").strip()
    if given and not (given.isdecimal() and int(given) > 0):
        raise InputError(f'SKF_MONITOR_THREADS is "{given}". Set it to a number of threads, or unset it.')
    return int(given or 0) or (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )


def in_threads(work: Callable[[A], B], items: Iterable[A]) -> list[B]:
    """`work` of each item, in order. No thread outlives the call, so the process can still fork safely."""
    items = list(items)
    count = min(thread_count(), len(items))
    if count < 2:
        return [work(item) for item in items]
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(work, items))
