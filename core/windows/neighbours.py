"""Finding the observations that each tile of targets sees, and an adaptive bandwidth's radii."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..job import Job
from ..scratch import frame, scratch
from .blocks import stack
from .distances import is_safe, squared_chords
from .kernels import Kernel
from .kth_smallest import kth_smallest
from .space import Space

_SLACK = 1 + 1e-7


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The search behind one set of windows.

    Attributes:
        radii: the windows' own array. The search fills in those that are NaN.
        smallest: the least radius.
    """

    sources: Space
    targets: Space
    kernel: Kernel
    bandwidth: float
    time_bandwidth: float | None
    radii: np.ndarray
    smallest: float

    def reach(self, radii: np.ndarray) -> np.ndarray:
        """The chord beyond which the weights are zero."""
        return self.sources.chord(radii * self.kernel.reach) * _SLACK

    def _outline(self, tiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each tile's centre, and how far its targets are from that."""
        points = self.targets.points[tiles]
        centres = (points.min(axis=1) + points.max(axis=1)) / 2
        return centres, np.linalg.norm(points - centres[:, None], axis=2)

    def rank(self, tiles: np.ndarray, job: Job) -> tuple[np.ndarray, np.ndarray]:
        """Find the targets' radii. Returns a pool, and what of it lies within them."""
        centres, offsets = self._outline(tiles)
        rank, middle = int(self.bandwidth), centres.mean(axis=0)
        gaps, usual = np.linalg.norm(centres - middle, axis=1), self.sources.kth_chord(middle, rank)
        # Any pool of k or more bounds the centres' k-th distances, and so how large it must be.
        radius, needed = 0.0, gaps.max() + 1.2 * usual + self.smallest
        while needed > radius:
            radius = needed * _SLACK
            squares = self.sources.squares_from(centres, self.sources.around(middle, radius))
            central = np.sqrt(kth_smallest(squares, rank, np.full(len(centres), usual**2)))
            needed = (gaps + central).max()
        # A target's k nearest lie within (the centre's k-th distance + its offset) of it.
        pool, seen = self._candidates(centres, central + 2 * offsets.max(axis=1))
        self._narrow(tiles, offsets, pool, seen, job, guesses=central)
        return pool, seen

    def plan(self, tiles: np.ndarray, job: Job) -> list[tuple[np.ndarray, np.ndarray]]:
        """Find the observations that each tile sees, and stack the tiles into blocks."""
        if np.isnan(self.radii[tiles]).any():
            pool, seen = self.rank(tiles, job)
            if self.kernel.compact:
                return [(tiles[g], pool[c]) for g, c in stack(seen, tiles.shape[1])]
        centres, offsets = self._outline(tiles)
        reach = self.reach(self.radii[tiles])
        limits = (offsets + reach).max(axis=1)
        if self.time_bandwidth:
            lag = self.time_bandwidth * self.kernel.reach * (1 - 1e-12)
            times = self.targets.clock[tiles]
            first, last = times.min(axis=1) - lag, times.max(axis=1) + lag
            pool, seen = self._candidates(centres, limits, (first.min(), last.max()))
            when = self.sources.clock[pool]
            seen &= (when >= first[:, None]) & (when <= last[:, None])
        else:
            pool, seen = self._candidates(centres, limits)
        if (limits > 1.2 * reach.min(axis=1)).any():
            self._narrow(tiles, offsets, pool, seen, job, guesses=None)
        return [(tiles[g], pool[c]) for g, c in stack(seen, tiles.shape[1])]

    def _candidates(
        self, centres: np.ndarray, limits: np.ndarray, during: tuple[float, float] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A pool of observations, and which of them lie within its limit of each centre."""
        limits = limits * _SLACK + self.smallest
        middle = centres.mean(axis=0)
        radius = (np.linalg.norm(centres - middle, axis=1) + limits).max() * _SLACK
        pool = self.sources.around(middle, radius, during)
        seen = self.sources.squares_from(centres, pool) <= limits[:, None] ** 2
        used = seen.any(axis=0)
        used[0] = True  # A block needs a column, even if its tiles see nothing.
        return pool[used], seen.compress(used, axis=1)

    def _narrow(
        self,
        tiles: np.ndarray,
        offsets: np.ndarray,
        pool: np.ndarray,
        seen: np.ndarray,
        job: Job,
        guesses: np.ndarray | None,
    ) -> None:
        """Strike from `seen` what no target of the tile can see.

        Given `guesses`, a rough radius for each tile, this first finds the targets' radii.
        """
        for group, picks in stack(seen, tiles.shape[1]):
            job.tick()
            rows = tiles[group]
            targets = self.targets.points[rows]
            sources = self.sources.points.take(pool[picks], axis=0)
            with frame:
                chords = scratch((*rows.shape, picks.shape[1]))
                for exact in (False, True):
                    squared_chords(targets, sources, np.ones(rows.shape), exact, chords)
                    if guesses is not None:
                        self.radii[rows] = self._ranked(chords, guesses[group])
                    if is_safe(2 * offsets[group].max(axis=1), self.radii[rows]):
                        break
                inside = (chords <= self.reach(self.radii[rows])[..., None] ** 2).any(axis=1)
            seen.put((group[:, None] * len(pool) + picks)[~inside], False)

    def _ranked(self, chords: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        guess = np.repeat(guesses**2, chords.shape[1])
        squared = kth_smallest(chords.reshape(len(guess), -1), int(self.bandwidth), guess)
        radii = self.sources.distance(np.sqrt(np.maximum(squared, 0.0)))
        return np.maximum(radii, self.smallest).reshape(chords.shape[:2])
