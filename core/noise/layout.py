"""The patterns that noise may have, as correlations between the rows of a layer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Callable, NamedTuple

import numpy as np

from ..job import Job
from ..windows.space import Space

#: A pattern's reach in space is a number of neighbouring places, or one of these.
EVERYWHERE, ONE_PLACE, BROAD = -1, 0, 1
#: Its life in time.
LASTING, ONE_PERIOD, DRIFTING = "lasting", "one period", "drifting"

#: Layers of up to this many rows are handled with full matrices.
DENSE = 1500
_NEIGHBOURS = (4, 32, 256, 2048, 16384)
#: Times count as periods if they are shared by this many rows; otherwise they are grouped.
_PERIOD_ROWS, _GROUPS = 8, 12


class Pattern(NamedTuple):
    """A correlation: the product of one over space and one over time."""

    reach: int
    life: str = LASTING

    @property
    def label(self) -> str:
        names = {EVERYWHERE: "the whole map", ONE_PLACE: "one place", BROAD: "broad regions"}
        where = names.get(self.reach, f"about {self.reach:,} neighbours")
        return where if self.life == LASTING else f"{where}, {self.life}"


@dataclass(frozen=True)
class Layout:
    """Where and when the rows are.

    Attributes:
        order: the rows in an order that depends on their contents alone.
        ranges: (n,) the range of each reach: the distance to that neighbour among distinct places.
    """

    space: Space
    order: np.ndarray
    ranges: dict[int, np.ndarray]

    @classmethod
    def of(cls, space: Space, order: np.ndarray, job: Job) -> Layout:
        places = space.places
        broad = np.linalg.norm(np.ptp(places.flat(), axis=0)) / 5
        parts, ranges = np.array_split(places.points, 1 + len(places) // 20_000), {}
        for rank in (rank for rank in _NEIGHBOURS if rank < len(places) / 4):
            stride = 1 if len(places) <= DENSE else max(rank // 16, 1)
            thinned = places if stride == 1 else places.take(shuffled(len(places))[::stride])
            found = job.map(partial(thinned.nearest, ranks=[rank // stride + 1]), parts)
            chords = np.concatenate([each[:, 0] for each, _ in found])
            ranges[rank] = np.maximum(chords, 1e-9 * broad)[space.place_of]
        return cls(space, order, {**ranges, BROAD: np.full(len(space), broad)})

    @property
    def dense(self) -> bool:
        return len(self.space) <= DENSE

    @cached_property
    def periods(self) -> np.ndarray:
        """(n,) each row's period, counted from 0."""
        times = self.space.times
        if times is None:
            return np.zeros(len(self.space), int)
        edges = self.space.moments[1:]
        if len(edges) >= len(times) / _PERIOD_ROWS:
            edges = np.unique(np.quantile(times, np.arange(1, _GROUPS) / _GROUPS))
        return np.searchsorted(edges, times, "right")

    @cached_property
    def duration(self) -> float:
        """The range of a drift in time."""
        return float(np.ptp(self.space.moments)) / 2

    def patterns(self) -> list[Pattern]:
        """Those that the level of the response may follow."""
        space = self.space
        patterns = [Pattern(reach) for reach in self.ranges]
        if len(space) - len(space.places) >= 3:
            patterns.append(Pattern(ONE_PLACE))
        if space.times is not None:
            patterns += [Pattern(reach, ONE_PERIOD) for reach in (EVERYWHERE, *self.ranges)]
            patterns.append(Pattern(EVERYWHERE, DRIFTING))
        return patterns

    def correlations(
        self, patterns: list[Pattern], rows: np.ndarray, others: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Each pattern's correlations among some rows, or with others: (..., m) to (..., m, m)."""
        columns = rows if others is None else others

        def across(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return values[rows][..., :, None], values[columns][..., None, :]

        gaps = np.sqrt(sum(np.subtract(*across(axis)) ** 2 for axis in self.space.points.T))
        in_space: dict[int, np.ndarray] = {}
        for reach in {pattern.reach for pattern in patterns}:
            if reach == EVERYWHERE:
                in_space[reach] = np.ones_like(gaps)
            elif reach == ONE_PLACE:
                in_space[reach] = np.equal(*across(self.space.place_of)).astype(float)
            elif reach == BROAD:
                in_space[reach] = np.exp(gaps * (-1 / self.ranges[reach][0]))
            else:  # Paciorek and Schervish's form stays a correlation where the range varies.
                one, other = across(self.ranges[reach])
                squared = one**2 / 2 + other**2 / 2
                decay = np.exp(np.maximum(-gaps / np.sqrt(squared), -60.0))
                in_space[reach] = one * other / squared * decay
        matrices = []
        for reach, life in patterns:
            matrix = in_space[reach]
            if life == ONE_PERIOD:
                matrix = matrix * np.equal(*across(self.periods))
            elif life == DRIFTING:
                lag = np.abs(np.subtract(*across(self.space.clock)))
                matrix = matrix * np.exp(-lag / self.duration)
            matrices.append(matrix)
        return matrices

    def sites(self, pattern: Pattern) -> tuple[np.ndarray, np.ndarray, Space]:
        """Where a pattern has a value of its own.

        Returns:
            A row for each site, each row's site, and the sites in a space in which the most
            correlated are the nearest.
        """
        space = self.space
        where = np.zeros(len(space), int) if pattern.reach == EVERYWHERE else space.place_of
        when = self.periods * (pattern.life == ONE_PERIOD)
        clock = when * 10 * space.span
        if pattern.life == DRIFTING:
            when, clock = np.searchsorted(space.moments, self.space.clock), self.space.clock
        keys = where * (when.max() + 1) + when
        rows, site_of = np.unique(keys, return_index=True, return_inverse=True)[1:]
        points = space.points[rows] * (pattern.reach != EVERYWHERE)
        return rows, site_of, Space(np.column_stack([points, clock[rows]]))

    def closest(self, targets: Space) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each target's nearest row, first by place and then by time; the chord; and the lag."""
        space = self.space
        chords, places = (a[:, 0] for a in space.places.nearest(targets.points))
        lags = np.zeros(len(targets))
        if space.times is None or targets.times is None:
            first = np.unique(space.place_of[self.order], return_index=True)[1]
            return self.order[first[places]], chords, lags
        start, length = space.moments[0], 2 * self.duration
        moments = np.clip(targets.times, start, start + length)
        mine, theirs = (
            np.column_stack([place * 3.0, (time - start) / length])
            for place, time in ((space.place_of, space.times), (places, moments))
        )
        rows = self.order[Space(mine[self.order]).nearest(theirs)[1][:, 0]]
        return rows, chords, np.abs(targets.times - space.times[rows])

    def likeness(
        self, pattern: Pattern, rows: np.ndarray, chords: np.ndarray, lags: np.ndarray
    ) -> np.ndarray:
        """The pattern's correlation between targets and their `closest` rows."""
        value = np.ones(len(rows))
        if pattern.reach == ONE_PLACE:
            value = value * (chords <= 1e-9 * self.space.span)
        elif pattern.reach != EVERYWHERE:
            value = np.exp(-chords / self.ranges[pattern.reach][rows])
        if pattern.life == DRIFTING:
            return value * np.exp(-lags / self.duration)
        return value * (lags == 0) if pattern.life == ONE_PERIOD else value

    def features(self, pattern: Pattern, count: int) -> Callable[[np.ndarray], np.ndarray]:
        """A function from rows to an (m, count) F, with FFᵀ near the pattern's correlations.

        It is Nyström's approximation, on knots spread evenly over the sites.
        """
        rows, _, sites = self.sites(pattern)
        some = shuffled(len(rows))[: 40 * count]
        chosen, gaps = [0], np.full(len(some), np.inf)
        while len(chosen) < min(count, len(some)):
            latest = sites.points[some[chosen[-1]]]
            gaps = np.minimum(gaps, ((sites.points[some] - latest) ** 2).sum(axis=1))
            chosen.append(int(gaps.argmax()))
        knots = rows[some[chosen]]
        values, vectors = np.linalg.eigh(self.correlations([pattern], knots)[0])
        kept = values > 1e-9 * values[-1]
        root = vectors[:, kept] / np.sqrt(values[kept])
        return lambda rows: self.correlations([pattern], rows, knots)[0] @ root

    def tiles(self, size: int, rows: np.ndarray | None = None) -> list[np.ndarray]:
        """All the rows, or those given, in compact groups of at most `size`."""
        rows = self.order if rows is None else rows
        even = -(-len(rows) // -(-len(rows) // size))
        regions = self.space.take(rows).regions(even)
        return [rows[np.unique(tile)] for region in regions for tile in region]

    def sample(self, size: int = 400) -> list[np.ndarray]:
        """Groups of rows that show the noise at every reach: compact, thinned and scattered.

        A group keeps the rows of a place together, from at most eight periods.
        """
        if self.dense:
            return [self.order]
        random, order = np.random.default_rng(0), self.order
        periods, places = self.periods[order], self.space.place_of[order]
        rows = order
        if periods.max() >= 8:
            rows = order[np.isin(periods, np.linspace(0, periods.max(), 8).round())]
            places = self.space.place_of[rows]
        rows = rows[np.argsort(shuffled(places.max() + 1)[places], kind="stable")]
        groups = np.array_split(rows[: 4 * size], min(4, -(-len(rows) // size)))
        levels = [(len(rows), 8)]
        if len(rows) > 32 * size:
            levels.append((int((len(rows) * size) ** 0.5), 4))
        for kept, count in levels:
            tiles = self.tiles(size, rows[-kept:])
            groups += [tiles[tile] for tile in random.permutation(len(tiles))[:count]]
        return groups


def shuffled(count: int) -> np.ndarray:
    """An order that looks random, and is the same in every run."""
    return np.random.default_rng(count).permutation(count)
