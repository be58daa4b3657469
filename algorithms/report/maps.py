"""Maps with a legend and a scale bar: one of a layer, or a small one for each period."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path
from qgis.core import QgsGeometry

from ...core import Grid, RiskSurface
from ...core.data import main_body
from ...core.windows import METRES_PER_DEGREE, unwrapped
from ..reading.layer import Features
from ..shared.compat import tr
from ..styles.classes import GREY, NEUTRAL, RAMP, reach, round_step
from .charts import blank, picture_of
from .periods import Period
from .pictures import Picture

_COLOURS = LinearSegmentedColormap.from_list("diverging", RAMP)
_MARKS = ("#4393c3", NEUTRAL, "#d6604d")
_MAX_SHAPES = 5000  # More places are drawn as an image, whose cost does not grow with them.
#: A scale of ratios covers at least this on each side, so that a flat map looks flat.
_LEAST_REACH = math.log(1.05)
#: In inches: the width of a map, that of a set of small ones, and the room for the legend.
_WIDTH, _SET_WIDTH, _LEGEND = 5.0, 10.0, 0.7


class MapMaker:
    """Draws maps of the main body of one layer.

    Attributes:
        remote: how many features have a place that is too far away to be drawn.
    """

    def __init__(self, layer: Features) -> None:
        self.shown = main_body(layer.coords, layer.geographic)
        self.remote = int(np.isfinite(layer.coords).all(axis=1).sum() - self.shown.sum())
        coords = unwrapped(layer.coords[self.shown], layer.geographic)
        self.places, first, which = np.unique(
            coords, axis=0, return_index=True, return_inverse=True
        )
        self.place_of, self.unit = which.ravel(), layer.unit
        self.aspect = 1 / np.cos(np.radians(coords[:, 1].mean())) if layer.geographic else 1.0
        self.units_per_x = METRES_PER_DEGREE / self.aspect if layer.geographic else 1.0
        self.paths, corners = None, self.places
        if layer.polygons and len(first) <= _MAX_SHAPES:
            detail = float(np.ptp(coords, axis=0).max()) / 1500
            self.paths = [
                _path(layer.geometries[row], detail, x if layer.geographic else None)
                for row, x in zip(np.flatnonzero(self.shown)[first], self.places[:, 0])
            ]
            corners = np.vstack([path.vertices for path in self.paths])
        margin = 0.02 * (np.ptp(corners, axis=0).max() or 1.0)
        self.low, self.high = corners.min(axis=0) - margin, corners.max(axis=0) + margin

    def shades(
        self,
        values: np.ndarray,
        label: str,
        centre: float = 0.0,
        ratio: bool = False,
        periods: Sequence[Period] = (),
        half: float = 0.0,
    ) -> Picture:
        """(n,) values round `centre`, all on one scale, which for a `ratio` is logarithmic."""
        with np.errstate(divide="ignore"):
            offsets = np.log(values / centre) if ratio else values - centre
        half = half or max(reach(offsets[self.shown]), _LEAST_REACH * ratio)
        scale = Normalize(-half, half)
        colours = _COLOURS(scale(np.nan_to_num(np.clip(offsets, -half, half))))
        figure = self._draw(colours, np.isnan(values), periods)
        _colour_bar(figure, half, label, centre, ratio)
        self._key(figure, [], np.isnan(values))
        return picture_of(figure)

    def marks(
        self, signs: np.ndarray, labels: Sequence[str], periods: Sequence[Period] = ()
    ) -> Picture:
        """(n,) values of -1, 0 and 1, with a label for each."""
        palette = np.array([to_rgba(colour) for colour in _MARKS])
        figure = self._draw(palette[np.nan_to_num(signs).astype(int) + 1], np.isnan(signs), periods)
        self._key(figure, list(zip(_MARKS, labels)), np.isnan(signs))
        return picture_of(figure)

    def surface(self, surface: RiskSurface, lines: list[tuple[float, QgsGeometry]]) -> Picture:
        """A risk surface, with its tolerance contours."""
        self.low, self.high = np.reshape(surface.grid.bounds, (2, 2)).T
        figure, (axes,) = self._frames([""], 6.5)
        half = reach(surface.points.log2_rr.to_numpy()) * math.log(2)
        image, scale = surface.log2_rr * math.log(2), Normalize(-half, half)
        axes.imshow(
            image, cmap=_COLOURS, norm=scale, extent=surface.grid.bounds, aspect=self.aspect
        )
        for level, line in lines:
            points = np.array([(point.x(), point.y()) for point in line.asPolyline()])
            axes.plot(*points.T, color="#222222", lw=0.9, ls="-" if level > 0.5 else "--")
        _colour_bar(figure, half, tr("Relative risk"), 1.0, True)
        return picture_of(figure)

    def _frames(self, titles: list[str], width: float) -> tuple[Figure, list[Any]]:
        columns = len(titles) if len(titles) <= 3 else 3 if len(titles) in (5, 6, 9) else 4
        rows, title = math.ceil(len(titles) / columns), 0.25 * any(titles)
        across, up = self.high - self.low
        side = width / columns
        tall = side * float(np.clip(self.aspect * up / across, 0.35, 1.15))
        height = rows * (tall + title) + 0.25 + _LEGEND
        figure, frames = blank(width, height), []
        for number, text in enumerate(titles):
            row, column = divmod(number, columns)
            bottom = 1 - (row + 1) * (tall + title) / height
            axes = figure.add_axes((column / columns, bottom, 1 / columns, tall / height))
            axes.set(xlim=(self.low[0], self.high[0]), ylim=(self.low[1], self.high[1]))
            axes.set_aspect(self.aspect)
            axes.set(xticks=[], yticks=[], frame_on=bool(text) and self.paths is None)
            for spine in axes.spines.values():
                spine.set_color("#cccccc")
            axes.set_title(text, fontsize=11, pad=2)
            frames.append(axes)
        self._scale_bar(frames[(rows - 1) * columns])
        return figure, frames

    def _scale_bar(self, axes: Any) -> None:
        across = (self.high[0] - self.low[0]) * self.units_per_x
        length = round_step(across / 7)
        text = f"{length:,.10g} {self.unit}"
        if self.unit == tr("metres") and length >= 1000:
            text = f"{length / 1000:,.10g} km"
        ends = 0.02, 0.02 + length / across
        place = {"transform": axes.transAxes, "clip_on": False, "color": "#222222"}
        axes.plot(ends, [-0.025] * 2, lw=2.5, solid_capstyle="butt", **place)
        axes.text(ends[1] + 0.015, -0.025, text, fontsize=9, va="center", **place)

    def _draw(self, colours: np.ndarray, missing: np.ndarray, periods: Sequence[Period]) -> Figure:
        colours[missing] = to_rgba(GREY)
        colours, missing = colours[self.shown], missing[self.shown]
        titles = [period.label for period in periods] or [""]
        figure, frames = self._frames(titles, _SET_WIDTH if periods else _WIDTH)
        groups = [period.rows[self.shown] for period in periods] or [np.ones(len(colours), bool)]
        for axes, group in zip(frames, groups):
            # A place is drawn once, with its first row that has a value.
            rows = np.flatnonzero(group)[np.argsort(missing[group], kind="stable")]
            places, first = np.unique(self.place_of[rows], return_index=True)
            self._paint(axes, places, colours[rows[first]], 0.5 if periods else 1.0)
        return figure

    def _paint(self, axes: Any, places: np.ndarray, colours: np.ndarray, size: float) -> None:
        edges, coords = {"edgecolors": "#777777", "linewidths": 0.15}, self.places[places]
        if self.paths is not None:
            paths = [self.paths[place] for place in places]
            axes.add_collection(PathCollection(paths, facecolors=colours, **edges))
        elif len(places) <= _MAX_SHAPES:
            area = size * float(np.clip(20_000 / len(self.places), 4, 60))
            axes.scatter(*coords.T, s=area, c=colours, **edges)
        else:
            cell = (self.high - self.low).max() / min(len(places) ** 0.5 / 2.2, 400)
            grid = Grid.covering(self.low, self.high, cell)
            image = np.ones((*grid.shape, 4))
            image[grid.cells_of(coords)] = colours
            axes.imshow(image, extent=grid.bounds, interpolation="nearest", aspect=self.aspect)

    def _key(self, figure: Figure, classes: list[tuple[str, str]], missing: np.ndarray) -> None:
        place = "lower center" if classes else "lower right"
        classes = classes + [(GREY, tr("no result"))] * bool(missing[self.shown].any())
        if classes:
            handles = [Patch(fc=colour, ec="#777777", lw=0.4, label=t) for colour, t in classes]
            columns = 2 if len(classes) > 3 else 3
            figure.legend(handles=handles, loc=place, ncol=columns, fontsize=9, frameon=False)


def _colour_bar(figure: Figure, half: float, label: str, centre: float, ratio: bool) -> None:
    width, height = figure.get_size_inches()
    axes = figure.add_axes((0.5 - 1.6 / width, 0.48 / height, 3.2 / width, 0.13 / height))
    shades = ScalarMappable(Normalize(-half, half), _COLOURS)
    bar = figure.colorbar(shades, cax=axes, orientation="horizontal", extend="both")
    offsets = np.linspace(-half, half, 5)
    ticks = centre * np.exp(offsets) if ratio else centre + offsets
    digits = next((d for d in range(3, 9) if len({f"{t:.{d - 1}g}" for t in ticks}) == 5), 9)
    bar.set_ticks(offsets.tolist())
    bar.set_ticklabels([f"{float(f'{tick:.{digits}g}'):.9g}" for tick in ticks])
    bar.set_label(label, fontsize=9)
    axes.tick_params(labelsize=9)


def _path(geometry: QgsGeometry, detail: float, longitude: float | None) -> Path:
    shape = QgsGeometry(geometry.constGet().segmentize())
    simple = shape.simplify(detail)
    shape = shape if simple.isEmpty() else simple
    parts = shape.asMultiPolygon() if shape.isMultipart() else [shape.asPolygon()]
    rings = [np.array([(p.x(), p.y()) for p in ring]) for part in parts for ring in part if ring]
    if longitude is not None:
        for ring in rings:
            ring[:, 0] = (ring[:, 0] - longitude + 180) % 360 - 180 + longitude
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
