"""Many paths, made and worked on some at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from hedgetree.services.domain import second_core
from hedgetree.services.domain.arrays import Floats

T = TypeVar("T")
U = TypeVar("U")

FEWEST_TO_START = 6
"""Fewer chunks are done before a second process has loaded its libraries."""
_WAITING = 2
"""Seeds that lie ready for the second process while this one works on a chunk."""


class Chunks(Iterator[T]):
    """What `make` gives for each of the `seeds`, such as paths for their random numbers.

    `portable` is their number, if the seeds are small enough to be sent to another process. No
    chunk may then depend on those before it.
    """

    def __init__(self, make: Callable[[Any], T], seeds: Iterable[Any], portable: int = 0) -> None:
        self._make, self._seeds, self._portable = make, iter(seeds), portable
        self._peeked: list[T] = []

    def __next__(self) -> T:
        return self._peeked.pop() if self._peeked else self._make(next(self._seeds))

    def peek(self) -> T:
        """The next chunk, which stays the next."""
        self._peeked.append(next(self))
        return self._peeked[0]

    def then(self, step: Callable[[T], U]) -> "Chunks[U]":
        """The rest of the chunks, each after one more step."""
        further = Chunks(partial(_in_turn, self._make, step), self._seeds, self._portable)
        further._peeked = [step(self._peeked.pop())] if self._peeked else []
        return further

    def results(self, work: Callable[[T], U]) -> Iterator[U]:
        """`work` on the rest of the chunks, in their order, and on two cores where that pays."""
        both, core = partial(_in_turn, self._make, work), second_core.current.get()
        if core and self._portable >= FEWEST_TO_START:
            core.start()
        if not (core and self._portable > 1 and (send := core.teach(both))):
            yield from map(work, self)
            return
        queue: deque[tuple[Any, Future[U]]] = deque()

        def lay_ready() -> None:
            waiting = sum(not (each.running() or each.done()) for _, each in queue)
            queue.extend((seed, send(seed)) for seed in islice(self._seeds, _WAITING - waiting))

        try:
            lay_ready()
            if self._peeked:
                yield work(self._peeked.pop())
            while queue:
                # Rather than wait for the next result, take back a seed that is still waiting.
                taken = (k for k, (_, each) in enumerate(queue) if each.cancel())
                if not queue[0][1].done() and (place := next(taken, None)) is not None:
                    lay_ready()
                    seed, queue[place] = queue[place][0], (None, Future())
                    queue[place][1].set_result(both(seed))
                else:
                    seed, result = queue.popleft()
                    yield both(seed) if result.exception() else result.result()
                    lay_ready()
        finally:
            for _, result in queue:
                result.cancel()


@dataclass(frozen=True)
class Blocks:
    """An array too large to hold. Its `source` makes so many of its first rows anew."""

    shape: tuple[int, ...]
    source: Callable[[int], Chunks[Floats]]

    def read(self) -> Chunks[Floats]:
        return self.source(self.shape[0])


def _in_turn(first: Callable[[Any], T], second: Callable[[T], U], seed: Any) -> U:
    return second(first(seed))
