"""Make the next chunk of paths on a thread, while this one is hashed or stored."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import TypeVar

T = TypeVar("T")


def ahead(chunks: Iterable[T]) -> Iterator[T]:
    """The same chunks, in the same order. None of them may be None.

    Whoever drops each chunk before taking the next has two in memory, and not three.
    """
    make = partial(copy_context().run, next, iter(chunks), None)
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(make)
        while (chunk := coming.result()) is not None:
            coming = thread.submit(make)
            yield chunk
