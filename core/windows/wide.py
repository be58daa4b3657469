"""Windows so wide that it pays to work at the nodes of a mesh, and how fine that must be."""

from __future__ import annotations

from typing import Callable

import numpy as np

from ..job import Job
from .mesh import Mesh
from .weights import Windows

#: Layers of up to this many features are never approximated.
EXACT_FEATURES = 4000
#: Cells to a window's radius: to rank bandwidths roughly, to compare close ones, and at first
#: for a result.
COARSE, FINE = 1.5, 3.0
#: In windows smaller than this, nodes would be nearly as many as the features.
WIDE = 1000
#: A cell with fewer targets saves nothing; one that is tested needs twice as many.
_FEWEST = 8
_REFINEMENTS = 7
#: The largest error at a cell's test targets, as a share of what `Measure` tolerates.
_MARGIN = 0.3
_MOSTLY = 0.4
#: The relative error of a standard error that is allowed at the test targets.
_ERROR_ERROR = 0.025

#: Values (m, c) at the targets of some windows, and the errors that can be tolerated in them.
Measure = Callable[[Windows, Job], tuple[np.ndarray, np.ndarray]]


def rough_radii(windows: Windows) -> np.ndarray:
    """Each target's bandwidth as a distance, from a thinned copy of the layer."""
    if not windows.adaptive:
        return windows.radii
    sources = windows.sources if windows.sources.times is None else windows.sources.places
    stride = max(1, int(windows.bandwidth) // 24)
    thinned = sources.take(np.concatenate(sources.regions(32)).ravel()[::stride])
    rank = min(int(windows.bandwidth) // stride, len(thinned))
    targets = windows.targets if windows.targets.times is None else windows.targets.places
    tiles, radii = np.concatenate(targets.regions(32)), np.empty(len(targets))
    radii[tiles] = sources.distance(thinned.nearest(targets.points[tiles].mean(axis=1), [rank])[0])
    return radii if targets is windows.targets else radii[windows.targets.place_of]


def cell_sizes(windows: Windows, fineness: float) -> np.ndarray:
    diameter = windows.sources.diameter
    sizes = rough_radii(windows) * windows.kernel.width / fineness
    return np.clip(sizes, 1e-6 * diameter, diameter / (8 * fineness / 3))


def is_wide(windows: Windows, size: float = WIDE) -> bool:
    """Whether a mesh is allowed, and would pay."""
    inside = (
        windows.pairs / len(windows.targets) / (windows.kernel.reach / windows.kernel.width) ** 2
    )
    wide = inside >= size or windows.pairs >= len(windows.targets) * len(windows.sources) * 0.9
    return wide and len(windows.sources) > EXACT_FEATURES and windows.kernel.smooth


def _mesh(windows: Windows, sizes: np.ndarray, fineness: float, base: float = 0.0) -> Mesh:
    pause = (windows.time_bandwidth or np.inf) * windows.kernel.width / fineness
    return Mesh(windows.targets, sizes, pause, _FEWEST * (2 if base else 1), base)


def on_mesh(windows: Windows, fineness: float) -> Windows:
    """The same windows, approximated without any check of the error."""
    return windows.through(_mesh(windows, cell_sizes(windows, fineness), fineness))


def _fineness(windows: Windows) -> float:
    return FINE if windows.pairs > 0.6 * WIDE * len(windows.targets) else 2.0


def for_scores(windows: Windows) -> Windows:
    """The windows, on a mesh if that pays. A score adds up all the features, so errors cancel."""
    return on_mesh(windows, _fineness(windows)) if is_wide(windows, 0.3 * WIDE) else windows


def for_variances(windows: Windows, information: np.ndarray, job: Job) -> Windows:
    """The windows, on a mesh if that pays, which is finer where a town comes into reach.

    Args:
        information: (n, c) what each row tells about each term.
    """

    def measure(places: Windows, job: Job) -> tuple[np.ndarray, np.ndarray]:
        first = places.sums(information, job.part(0, 0.5))
        second = places.sums(information, job.part(0.5, 1), squared=True)
        values = np.hstack([first, second, second / first**2])
        return values, values * np.repeat([1, 2, 2], first.shape[1]) * _ERROR_ERROR / _MARGIN

    if not is_wide(windows, 0.3 * WIDE):
        return windows
    return on_checked_mesh(windows, measure, job, _fineness(windows))


def on_checked_mesh(
    windows: Windows, measure: Measure, job: Job, fineness: float = FINE
) -> Windows:
    """The same windows, on a mesh that is refined wherever exact values disagree with it.

    Each cell is tested in each quarter, at the target that lies worst for interpolation.
    """
    sizes, todo = cell_sizes(windows, fineness), np.arange(len(windows.targets))
    base = float(np.median(sizes))
    mesh = _mesh(windows, sizes, FINE, base)
    for round_ in range(_REFINEMENTS):
        todo = todo[mesh.cells[todo] >= 0]
        if not len(todo):
            break
        quarters = 4 * mesh.cells[todo] + mesh.quarters[todo]
        ranked = np.lexsort((-mesh.roughness[todo], quarters))
        tests = todo[ranked[np.diff(quarters[ranked], prepend=-1) > 0]]
        rows = mesh.matrix[tests]
        nodes = np.unique(rows.indices)
        places = mesh.nodes.take(nodes).joined(windows.targets.take(tests))
        values, allowed = measure(windows.at(places), job.round(round_, 2))
        errors = np.abs(rows[:, nodes] @ values[: len(nodes)] - values[len(nodes) :])
        failed = tests[~(errors <= _MARGIN * allowed[len(nodes) :]).all(axis=1)]
        if len(failed) < _MOSTLY * len(tests):  # Otherwise the rest have passed by luck.
            todo = todo[np.isin(mesh.cells[todo], mesh.cells[failed])]
        if len(todo):
            sizes[todo] *= 0.5 * (round_ + 1 < _REFINEMENTS)
            mesh = _mesh(windows, sizes, FINE, base)
    return windows.through(mesh) if len(mesh.nodes) < 0.7 * len(windows.targets) else windows
