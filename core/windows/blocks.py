"""Stacks of tiles, with the observations that they see and their weights."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..linalg import sum_pairs
from ..scratch import frame, scratch

_BLOCK_PAIRS = 600_000


@dataclass(frozen=True)
class Block:
    """A stack of tiles.

    Attributes:
        rows: (tiles, T) target numbers. Trailing ones may repeat, as filling.
        columns: (tiles, M) observation numbers, or (1, M), ascending, if tiles share them.
        weights: (tiles, T, M). Read-only, and valid only during the call that receives it.
    """

    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    def gather(self, table: np.ndarray) -> np.ndarray:
        """The block's rows of an (n, c) table, as (tiles or 1, M, c)."""
        if self.columns.shape == (1, len(table)):
            return table[None]
        out = scratch((*self.columns.shape, table.shape[1]), table.dtype)
        return table.take(self.columns, axis=0, out=out, mode="clip")

    def sums(self, table: np.ndarray) -> np.ndarray:
        """Σⱼ wᵢⱼ tableⱼ for each target, as (tiles, T, c)."""
        with frame:
            return sum_pairs(self.weights, self.gather(table))

    def without_own(self) -> Block:
        """The same block with each target's own observation left out."""
        others = self.rows[:, :, None] != self.columns[:, None, :]
        weights = np.multiply(self.weights, others, out=scratch(others.shape))
        return replace(self, weights=weights)

    @classmethod
    def everything(cls, count: int) -> Block:
        """One target that sees every observation at full weight: the global model."""
        return cls(np.zeros((1, 1), int), np.arange(count)[None], np.ones((1, 1, count)))


def stack(seen: np.ndarray, tile_size: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group tiles that see about as much, and list for each tile what it sees.

    A short list is filled up with observations that the tile cannot see, whose weight is zero.
    """
    counts = np.maximum(seen.view(np.uint8).sum(axis=1, dtype=np.int32), 1)
    order = np.argsort(-counts, kind="stable")
    stacks = []
    while len(order):
        width = counts[order[0]]
        alike = np.count_nonzero(width - counts[order] < 0.3 * width + 4e3 / tile_size)
        parts = -(-alike * int(width) * tile_size // _BLOCK_PAIRS)
        group, order = np.split(order, [-(-alike // parts)])
        shared = np.flatnonzero(seen[group].any(axis=0))
        if width <= len(shared) < 1.15 * width:
            stacks.append((group, shared[None]))
        else:
            stacks.append((group, np.argsort(~seen[group], axis=1, kind="stable")[:, :width]))
    return stacks
