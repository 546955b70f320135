"""Aligned ranges of replicates: the size is a power of two, and the start is a multiple of it.

Any two such ranges are nested or disjoint, so work that was done twice can be counted once.
"""

from collections.abc import Iterator


def aligned_size(start: int, stop: int) -> int:
    """The size of the largest aligned range that begins at `start` and ends by `stop`."""
    size = 1 << ((stop - start).bit_length() - 1)
    return min(size, start & -start) if start else size


def aligned_ranges(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each of the fewest aligned ranges that make up an interval."""
    while start < stop:
        yield start, (start := start + aligned_size(start, stop))


def cut_at_multiples(start: int, stop: int, size: int | None) -> Iterator[tuple[int, int]]:
    """The pieces of an interval between the multiples of `size`; with None, the whole of it."""
    while start < stop:
        yield start, (start := min(stop, start - start % size + size) if size else stop)


def round_stop(start: int, stop: int, wanted: int) -> int:
    """Where to end about `wanted` replicates on, at a number round enough that ranges are few."""
    if start + wanted * 3 // 2 >= stop:
        return stop
    step = aligned_size(0, wanted * 3 // 2)
    end = (start // step + 1) * step
    return min(stop, end if 2 * (end - start) >= step else end + step)
