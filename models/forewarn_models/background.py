"""Work that starts on a second core while the caller does something else."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future

Piece = TypeVar("Piece")
Result = TypeVar("Result")
MIN_PIECES = 8
"""Fewer start no thread. A thread's buffers keep about 3 MB for good, which the live agent must not
pay for the small blocks in which it catches up."""


def map_in_background(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> Iterator[Result]:
    """Starts a thread on the pieces at once, and returns their results in order.

    A caller that would have to wait for a result works on a later piece instead, so both cores stay
    busy. The thread ends with the last piece.
    """
    if len(pieces) < MIN_PIECES:
        return map(work, pieces)
    from concurrent.futures import ThreadPoolExecutor

    executor = ThreadPoolExecutor(1, "background")
    futures = {n: executor.submit(work, piece) for n, piece in enumerate(pieces)}
    executor.shutdown(wait=False)
    return _collect(work, pieces, futures)


def _collect(
    work: Callable[[Piece], Result], pieces: Sequence[Piece], futures: dict[int, "Future[Result]"]
) -> Iterator[Result]:
    done_here: dict[int, Result] = {}
    untried = iter(range(len(pieces)))
    for n in range(len(pieces)):
        while not futures[n].done() and (later := next(untried, None)) is not None:
            if later >= n and futures[later].cancel():  # only if the thread has not begun it
                done_here[later] = work(pieces[later])
        future = futures.pop(n)
        yield done_here.pop(n) if future.cancelled() else future.result()
