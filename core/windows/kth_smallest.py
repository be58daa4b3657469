"""The k-th smallest value of every row of a matrix.

`np.partition` takes about 10 ns an element on many processors, which is more than a whole
local fit. Comparing and counting take a small fraction of that, and the number of points within
a squared distance is nearly proportional to it. So a few counts trap the answer among a few
dozen values, and only those are sorted. Rows where that fails are partitioned after all.

Where numpy partitions with vector instructions it is as quick, and being one call, it suits
threads better. A short timing decides, once. The result is the same either way.
"""

from __future__ import annotations

import timeit
from functools import cache

import numpy as np

from ..scratch import frame, scratch

_ROUNDS = 7
_SMALL = 20_000


def kth_smallest(values: np.ndarray, rank: int, guess: np.ndarray) -> np.ndarray:
    """The exact `rank`-th smallest (from 1) of each row of (N, M), given a rough (N,) guess."""
    if rank == values.shape[1]:
        return values.max(axis=1)
    if values.size < _SMALL or _partition_is_quick():
        return _partitioned(values, rank)
    with frame:
        return trapped(values, rank, guess)


@cache
def _partition_is_quick() -> bool:
    values, guess = np.random.default_rng(0).random((64, 1000)), np.full(64, 0.4)
    runs = (lambda: _partitioned(values, 400), lambda: trapped(values, 400, guess))
    theirs, ours = (min(timeit.repeat(run, number=1, repeat=5)) for run in runs)
    return theirs < ours


def _partitioned(values: np.ndarray, rank: int) -> np.ndarray:
    with frame:
        copy = scratch(values.shape)
        copy[...] = values
        copy.partition(rank - 1, axis=1)
        return copy[:, rank - 1].copy()


def trapped(values: np.ndarray, rank: int, guess: np.ndarray) -> np.ndarray:
    """`kth_smallest`, by counting."""
    count, width = values.shape
    # Rounding keeps order, so a trap that is set on rounded values holds for the exact ones.
    coarse = scratch(values.shape, np.float32)
    coarse[...] = values
    margin = 3 + rank**0.5 / 4
    room = int(8 * margin)
    low, high = np.full(count, -np.inf, np.float32), np.full(count, np.inf, np.float32)
    below, upto = np.zeros(count), np.full(count, float(width))
    probe = guess.astype(np.float32)
    counter = np.uint16 if width < 2**16 else np.uint32
    for _ in range(_ROUNDS):
        found = (coarse <= probe[:, None]).view(np.uint8).sum(axis=1, dtype=counter)
        short = found < rank
        raised, lowered = short & (probe > low), ~short & (probe < high)
        low[raised], below[raised] = probe[raised], found[raised]
        high[lowered], upto[lowered] = probe[lowered], found[lowered]
        loose = upto - below > room
        if np.count_nonzero(loose) <= count // 16:
            break
        aim = np.where(rank - below > upto - rank, rank - margin, rank + margin)
        scaled = probe * np.maximum(aim, 0.5) / np.maximum(found, 0.5)
        between = low + (high - low) * (aim - below) / (upto - below)
        probe = np.where(np.isfinite(between), between, scaled).astype(np.float32)

    low[loose] = np.inf
    caught = coarse <= high[:, None]
    caught &= coarse > low[:, None]
    sizes = np.where(loose, 0, upto - below).astype(np.intp)
    table = np.full((count, max(sizes.max(), 1)), np.inf)
    table[np.arange(table.shape[1]) < sizes[:, None]] = values.take(np.flatnonzero(caught))
    table.sort(axis=1)
    result = table[np.arange(count), np.where(loose, 0, rank - 1 - below).astype(np.intp)]
    if loose.any():
        result[loose] = _partitioned(values[loose], rank)
    return result
