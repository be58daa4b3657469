"""Cases, controls and their region, brought into one planar CRS."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCsException,
    QgsField,
    QgsFields,
    QgsGeometry,
)

from ...core import Grid, InputError
from ...core.data import Rows, main_body
from ...core.windows import unwrapped
from ...core.wording import quoted
from ..reading import text
from ..reading.layer import Features, read_features, transform_between
from ..shared.compat import WKB_POINT, tr
from ..shared.run import Run
from ..writing.layers import Carried
from ..writing.rasters import boxes, rasterise

_CASE_VALUES = ("1", "true", "yes", "case")


class Study:
    """The points of a case-control study. A separate layer of controls follows the input."""

    def __init__(self, run: Run) -> None:
        self.run = run
        if run.given("CONTROLS") == bool(run.text("CASE_FIELD")):
            raise InputError(
                tr("Give either the field that marks the cases, or a separate layer of controls.")
            )
        self.layer = layer = read_features(run, "INPUT", until=4)
        if layer.geographic:
            layer.reproject(_local_crs(layer))
            run.note(
                [
                    tr(
                        "Longitude and latitude were projected to an equidistant CRS centred on "
                        "the points."
                    )
                ]
            )
        self.controls = None
        if run.given("CONTROLS"):
            self.controls = read_features(run, "CONTROLS", like=layer)
            labels = [*layer.index, *(f"{i} of the controls" for i in self.controls.index)]
            marks = np.arange(len(labels)) < len(layer.index)
            self.is_case = pd.Series(marks.astype(float), labels, name="is_case")
        else:
            self.is_case = _marks(run, layer.labels(run.text("CASE_FIELD")))

    def data(self) -> dict[str, Any]:
        """The data arguments of `fit_risk_surface`."""
        run, layer, controls = self.run, self.layer, self.controls
        squared = [layer.fields.at(layer.position(f)).name() for f in run.fields("SQUARED_FIELDS")]
        listed = run.fields("COVARIATES")
        known = [layer.position(field) for field in listed]
        frame = layer.covariates(listed + [f for f in squared if layer.position(f) not in known])
        coords = layer.coords
        if controls is not None:
            coords = np.vstack([coords, controls.coords])
            frame = pd.concat([frame, controls.covariates_like(frame)], ignore_index=True)
        return {
            "coords": coords,
            "is_case": self.is_case,
            "covariates": frame if frame.shape[1] else None,
            "squared": squared,
            "unit": layer.unit,
            **(
                self._region(coords)
                if run.given("REGION")
                else {"cell_size": run.number("CELL_SIZE")}
            ),
        }

    def _region(self, coords: np.ndarray) -> dict[str, Any]:
        region = read_features(self.run, "REGION", like=self.layer)
        if not region.polygons:
            raise InputError(tr("The study region must be a polygon layer."))
        shapes = [shape for shape in self._moved(region, self.layer.crs) if not shape.isEmpty()]
        if not shapes:
            raise InputError(
                tr("The study region cannot be projected to the points' CRS. Check both.")
            )
        corners = boxes(shapes)
        grid = Grid.covering(
            corners.min(axis=(0, 1)), corners.max(axis=(0, 1)), self.run.number("CELL_SIZE")
        )
        inside = rasterise(self.run, [grid], shapes)[0]
        coords = coords[np.isfinite(coords).all(axis=1)]
        west, east, south, north = grid.bounds
        within = ((coords >= (west, south)) & (coords <= (east, north))).all(axis=1)
        outside = np.count_nonzero(~(within & inside[grid.cells_of(coords)]))
        if outside == len(coords):
            raise InputError(
                tr("The study region holds none of the points. Check the CRS of both layers.")
            )
        if outside:
            message = tr(
                "{:,} points lie outside the study region. They are still used in the estimate."
            )
            self.run.warn([message.format(outside)])
        return {"grid": grid, "region": inside}

    def _moved(self, layer: Features, crs: QgsCoordinateReferenceSystem) -> list[QgsGeometry]:
        transform = transform_between(self.run, layer.name, layer.own_crs, crs)
        shapes = [QgsGeometry(shape) for shape in layer.geometries]
        for position, shape in enumerate(shapes if transform else ()):
            try:
                shape.transform(transform)
            except QgsCsException:
                shapes[position] = QgsGeometry()
        return shapes

    def output(self) -> Carried:
        """All the points, in the input's own CRS.

        Two layers are merged as points. A field keeps its values if both have it with one type;
        the controls' other fields are added.
        """
        layer, controls = self.layer, self.controls
        if controls is None:
            return Carried.of(layer)
        fields = QgsFields(layer.fields)
        places = []
        for field in controls.fields:
            place = layer.fields.indexFromName(field.name())
            if place < 0 or layer.fields.at(place).type() != field.type():
                field, place = QgsField(field), fields.count()
                while fields.indexFromName(field.name()) >= 0:
                    field.setName(f"{field.name()}_2")
                fields.append(field)
            places.append(place)
        rows, points, crs = [], [], layer.own_crs
        for part, positions in ((layer, range(layer.fields.count())), (controls, places)):
            for row, shape in zip(part.rows, self._moved(part, crs)):
                values = dict(zip(positions, row))
                rows.append([values.get(i) for i in range(fields.count())])
                points.append(QgsGeometry() if shape.isEmpty() else shape.centroid())
        return Carried(fields, rows, points, WKB_POINT, crs)


def _meaning(label: str) -> float | str:
    """One value for all the ways to write a label: 1, 1.0, true and yes are alike."""
    try:
        return text.parse([label])[label]
    except text.Unreadable:
        return label.casefold()


def _marks(run: Run, labels: pd.Series) -> pd.Series:
    """1 for a case, 0 for a control, and NaN where the label is missing."""
    value = run.text("CASE_VALUE").strip()
    wanted = {_meaning(word) for word in ([value] if value else _CASE_VALUES)}
    meanings = {label: _meaning(label) for label in sorted(labels.dropna().unique())}
    meanings = {label: meaning for label, meaning in meanings.items() if not pd.isna(meaning)}
    cases = [label for label, meaning in meanings.items() if meaning in wanted]
    controls = [label for label in meanings if label not in cases]
    several = len({meanings[label] for label in controls}) > 1
    if not cases or (several and not value):
        message = tr(
            "No cases can be told apart in '{}' by the value {}. Its values are {}. Give the one "
            "that marks a case."
        )
        asked = quoted([value] if value else _CASE_VALUES)
        raise InputError(message.format(labels.name, asked, quoted(meanings)))
    if all(isinstance(meaning, float) for meaning in meanings.values()):
        Rows(len(labels), labels).measurements(labels.map(meanings), "")  # Refuses no-data codes.
    message = tr("In '{}', the cases are {} and the controls are {}.")
    (run.warn if several else run.note)(
        [message.format(labels.name, quoted(cases), quoted(controls) or tr("none"))]
    )
    return labels.isin(cases).astype(float).where(labels.isin(list(meanings)))


def _local_crs(layer: Features) -> QgsCoordinateReferenceSystem:
    coords = Rows(len(layer.coords), pd.Series(0, layer.index)).coordinates(layer.coords, True)
    coords = unwrapped(coords[main_body(coords, geographic=True)], geographic=True)
    lon, lat = (coords.min(axis=0) + coords.max(axis=0)) / 2
    return QgsCoordinateReferenceSystem.fromProj(
        f"+proj=aeqd +lat_0={lat:.3f} +lon_0={(lon + 180) % 360 - 180:.3f} +datum=WGS84 +units=m "
        "+no_defs"
    )
