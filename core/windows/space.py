"""Locations, the distances between them, and their division into compact tiles.

`Space` answers every question about who is near whom; nothing else holds a k-d tree. Longitude
and latitude become points on a sphere in three dimensions. Chords order neighbours as great
circles do, so one tree and one matrix product serve both kinds of coordinates.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

EARTH_RADIUS = 6_371_008.8  # The mean radius, in metres.
METRES_PER_DEGREE = EARTH_RADIUS * np.pi / 180
_REGION_TARGETS = 1024
#: Up to this many locations, measuring the way to each is quicker than asking the tree once.
_FEW = 65_536


class Space:
    """A set of locations, each perhaps with a time.

    Attributes:
        coords: (n, 2) as given: x and y, or longitude and latitude in degrees.
        points: (n, 2), or (n, 3) on the sphere.
        times: (n,), or None.
    """

    def __init__(
        self, coords: np.ndarray, geographic: bool = False, times: np.ndarray | None = None
    ) -> None:
        self.coords = coords
        self.geographic = geographic
        self.times = times
        self.points = _on_sphere(coords) if geographic else coords
        self._regions: dict[tuple[int, float], list[np.ndarray]] = {}
        #: The latest weights among rows at one place, for `Windows.own_places`.
        self.kept: dict = {}
        self._spacings: dict[int, float] = {}

    def __len__(self) -> int:
        return len(self.points)

    def __reduce__(self) -> tuple:
        return Space, (self.coords, self.geographic, self.times)

    def take(self, rows: np.ndarray) -> Space:
        times = None if self.times is None else self.times[rows]
        return Space(self.coords[rows], self.geographic, times)

    def joined(self, other: Space) -> Space:
        """These locations, and then the other's."""
        times = None
        if self.times is not None and other.times is not None:
            times = np.append(self.times, other.times)
        return Space(np.vstack([self.coords, other.coords]), self.geographic, times)

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.points, balanced_tree=False)

    @cached_property
    def _distinct(self) -> tuple[Space, np.ndarray]:
        unique, index = np.unique(self.coords[:, 0] + 1j * self.coords[:, 1], return_inverse=True)
        return Space(np.column_stack([unique.real, unique.imag]), self.geographic), index

    @property
    def places(self) -> Space:
        """The distinct locations, without times, in an order that the rows' does not affect."""
        return self._distinct[0]

    @property
    def place_of(self) -> np.ndarray:
        """(n,) each row's number among the `places`."""
        return self._distinct[1]

    @cached_property
    def span(self) -> float:
        """The diagonal of the bounding box of the `points`."""
        return float(np.linalg.norm([np.ptp(axis) for axis in self.points.T]))

    @property
    def diameter(self) -> float:
        """The `span`, as a distance."""
        return float(self.distance(np.float64(self.span)))

    def spacing(self, neighbour: int = 1) -> float:
        """The median distance from a distinct location to its n-th nearest other one."""
        if neighbour in self._spacings:
            return self._spacings[neighbour]
        places = self.places
        sample = places.points[:: max(1, len(places) // 2000)]
        chords = places.nearest(sample, [min(neighbour + 1, len(places))])[0]
        return self._spacings.setdefault(neighbour, float(self.distance(np.median(chords))))

    def nearest(
        self, points: np.ndarray, ranks: int | list[int] = 1, within: float = np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """The chords to each point's nearest locations, and their rows, as two (m, ranks) arrays.

        `ranks` is how many, or a list of which, counted from 1. A chord is infinite where there
        is no such location `within` that length.
        """
        chords, rows = self._tree.query(points, ranks, distance_upper_bound=within)
        return chords.reshape(len(points), -1), rows.reshape(len(points), -1)

    def kth_chord(self, point: np.ndarray, rank: int) -> float:
        """The chord to a point's neighbour of that rank."""
        if len(self) > max(_FEW, 50 * rank):
            return float(self.nearest(point[None], [rank])[0][0, 0])
        return float(np.partition(self.squares_from(point[None])[0], rank - 1)[rank - 1] ** 0.5)

    def squares_from(self, points: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """(m, rows) the squared chords from each point to some locations, or to all."""
        theirs = self.points if rows is None else self.points.take(rows, axis=0)
        return cdist(points, theirs, "sqeuclidean")

    def sorted_distances(self) -> np.ndarray:
        """(n, n) the distances from each location to all, in ascending order."""
        return self.distance(np.sort(cdist(self.points, self.points), axis=1))

    def count_around(self, points: np.ndarray, chord: float) -> np.ndarray:
        """(m,) how many locations lie within `chord` of each point."""
        return self._tree.query_ball_point(points, chord, return_length=True)

    def around(
        self, point: np.ndarray, chord: float, during: tuple[float, float] | None = None
    ) -> np.ndarray:
        """Ascending rows that include all within `chord` of the point, and `during` a time."""
        if during is None:
            if len(self) <= _FEW or chord > self.span / 10:
                found = np.flatnonzero(self.squares_from(point[None])[0] <= chord * chord)
            else:
                found = np.sort(self._tree.query_ball_point(point, chord, return_sorted=False))
            return found if len(found) else np.zeros(1, np.intp)
        moments, keys, order = self._calendar
        first = np.searchsorted(moments, during[0]), np.searchsorted(moments, during[1], "right")
        starts, ends = np.searchsorted(
            keys, self.places.around(point, chord) * len(moments) + np.array(first)[:, None]
        )
        sizes = ends - starts
        picks = np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        return np.sort(order[picks]) if len(picks) else np.zeros(1, np.intp)

    @cached_property
    def _calendar(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distinct times, the sorted keys of place and time, and the rows in that order."""
        moments, ranks = np.unique(self.clock, return_inverse=True)
        keys = self.place_of * len(moments) + ranks
        order = np.argsort(keys, kind="stable")
        return moments, keys[order], order

    @property
    def clock(self) -> np.ndarray:
        """The times, which these locations must have."""
        if self.times is None:
            raise ValueError("These locations have no times.")
        return self.times

    @property
    def moments(self) -> np.ndarray:
        """The distinct times, in ascending order."""
        return self._calendar[0]

    def distance(self, chord: np.ndarray | np.floating) -> np.ndarray:
        """Convert straight-line lengths between `points` to distances."""
        if not self.geographic:
            return np.asarray(chord)
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1.0))

    def chord(self, distance: np.ndarray) -> np.ndarray:
        """The inverse of `distance`; infinite for a distance that spans the sphere."""
        if not self.geographic:
            return distance
        angle = distance / (2 * EARTH_RADIUS)
        return np.where(angle < np.pi / 2, 2 * EARTH_RADIUS * np.sin(angle), np.inf)

    def regions(self, tile_size: int, pace: float = 0.0) -> list[np.ndarray]:
        """Split the locations into regions, each a (tiles, tile_size) array of row numbers.

        Every location appears once, except that the last one is repeated to fill its tile.
        `pace` is the distance that a unit of time counts as.
        """
        pace = pace and float(2.0 ** np.round(np.log2(pace)))
        if (tile_size, pace) not in self._regions:
            axes = self.flat()
            if pace and self.times is not None:
                # The second part keeps a period that is cut in two from being cut at random.
                clock = (self.times - self.times.min()) * pace + 1e-3 * (axes - axes[0])[:, 0]
                axes = np.column_stack([axes, clock])
            self._regions[tile_size, pace] = _split(axes, tile_size)
        return self._regions[tile_size, pace]

    def path(self) -> np.ndarray:
        """The rows in an order that goes from neighbour to neighbour."""
        order = np.argsort(self.place_of, kind="stable")
        walk = np.concatenate(self.take(order).regions(8)).ravel()
        return order[walk[np.sort(np.unique(walk, return_index=True)[1])]]

    def flat(self) -> np.ndarray:
        """(n, 2) coordinates in which equal sides mean roughly equal distances."""
        if not self.geographic:
            return self.coords
        lon, lat = np.radians(unwrapped(self.coords, geographic=True)).T
        return EARTH_RADIUS * np.column_stack([(lon - lon.mean()) * np.cos(lat), lat])


def _on_sphere(coords: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(coords).T
    ring = np.cos(lat)
    return EARTH_RADIUS * np.column_stack([ring * np.cos(lon), ring * np.sin(lon), np.sin(lat)])


def _split(points: np.ndarray, tile_size: int) -> list[np.ndarray]:
    """Halve the points along their longest side, again and again, at whole tiles."""

    def halves(rows: np.ndarray, axes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        cut = -(-len(rows) // tile_size) // 2 * tile_size
        order = axes[(axes.max(axis=1) - axes.min(axis=1)).argmax()].argpartition(cut)
        rows, axes = rows[order], axes.take(order, axis=1)
        return [(rows[:cut], axes[:, :cut]), (rows[cut:], axes[:, cut:])]

    def leaves(part: tuple[np.ndarray, np.ndarray], size: int) -> list:
        if len(part[0]) <= size:
            return [part]
        return [leaf for half in halves(*part) for leaf in leaves(half, size)]

    # Larger regions make longer numpy calls, but there must be enough of them for the threads.
    regions, size = [], _REGION_TARGETS * (1 + (len(points) > 8 * _REGION_TARGETS))
    for region in leaves((np.arange(len(points)), points.T.copy()), size):
        rows = np.concatenate([tile for tile, _ in leaves(region, tile_size)])
        filler = np.full(-len(rows) % tile_size, rows[-1])
        regions.append(np.concatenate([rows, filler]).reshape(-1, tile_size))
    return regions


def unwrapped(coords: np.ndarray, geographic: bool) -> np.ndarray:
    """The coordinates, with longitudes made continuous across the antimeridian."""
    if not geographic:
        return coords
    middle = np.degrees(np.angle(np.exp(1j * np.radians(coords[:, 0])).mean()))
    return np.column_stack([(coords[:, 0] - middle + 180) % 360 - 180 + middle, coords[:, 1]])
