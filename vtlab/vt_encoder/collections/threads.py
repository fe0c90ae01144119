"""Waiting for work that runs elsewhere, so that Ctrl-C is answered at once even inside compiled code."""

from __future__ import annotations

import itertools
import queue
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

_WAKE_SECONDS = 0.2  # on Windows, Ctrl-C does not end a wait
_QUEUED_FOR_EACH_THREAD = 4


def as_finished(
    items: Iterable[Item], submit: Callable[[Item], Any], at_once: int, while_waiting: Callable[[], None] = lambda: None
) -> Generator[tuple[Item, Any]]:
    """Each item with its finished future, which is not held afterwards."""
    unsent, running = iter(items), 0
    finished: queue.SimpleQueue[tuple[Item, Any]] = queue.SimpleQueue()
    while True:
        for item in itertools.islice(unsent, at_once - running):
            submit(item).add_done_callback(lambda future, item=item: finished.put((item, future)))
            running += 1
        if not running:
            return
        try:
            pair = finished.get(timeout=_WAKE_SECONDS)
        except queue.Empty:
            while_waiting()
            continue
        running -= 1
        yield pair


def on_threads(work: Callable[[Item], Value], items: Iterable[Item], threads: int) -> Generator[tuple[Item, Value]]:
    """Once this is closed, no more work starts, and what is running is not waited for."""
    pool = ThreadPoolExecutor(threads)
    try:
        for item, future in as_finished(items, lambda item: pool.submit(work, item), threads * _QUEUED_FOR_EACH_THREAD):
            yield item, future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
