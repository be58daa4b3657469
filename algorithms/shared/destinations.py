"""Where outputs go: checks before the work starts, and cleaning up if it does not finish."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from pathlib import Path
from typing import Any, Union

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsVectorFileWriter,
)

from ...core import InputError
from .compat import tr
from .formats import check_vector_format, open_database, raster_driver, tables_in
from .places import TEMPORARY, Place, place_of, places_read
from .servers import ServerOutput, ServerTable
from .values import evaluated

#: What is read or written, each with the name of its parameter.
_Taken = list[tuple[str, Union[Place, ServerTable]]]


def target_of(value: Any, context: QgsProcessingContext) -> str:
    """The text of a destination parameter's value; empty if the output is to be skipped."""
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    target = str(evaluated(value, context) or "")
    return target if target.strip() else ""


def settle_destinations(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> dict[str, str]:
    """The address of each output that is wanted, spelt so that QGIS has nothing left to add.

    Refuses one that would overwrite an input or another output, or cannot be written.
    """
    taken = [
        (definition.name(), place)
        for definition in algorithm.parameterDefinitions()
        if definition.type() in ("source", "vector")
        for place in places_read(parameters.get(definition.name()), context)
    ]
    targets = {}
    for definition in algorithm.destinationParameterDefinitions():
        name, kind = definition.name(), definition.type()
        target = target_of(parameters.get(name), context)
        if not target:
            continue
        if target == TEMPORARY and kind == "rasterDestination":
            target = QgsProcessingUtils.generateTempFilename(f"{name}.tif")
        if server := ServerOutput.of(target):
            _check_server(name, server, taken)
        elif place := place_of(target):
            try:
                settled = _settled(definition, place, taken)
            except OSError as error:
                message = tr(
                    "The output {path} cannot be written: {reason}. If it is open, remove it from "
                    "the project or close the other program. Or choose another folder, or a "
                    "shorter name."
                )
                raise InputError(message.format(path=place.path, reason=error.strerror)) from None
            spelt = target.startswith(("ogr:", "spatialite:")) and settled == place
            target = target if spelt else settled.address()
        targets[name] = target
    return targets


def _check_server(name: str, server: ServerOutput, taken: _Taken) -> None:
    table = ServerTable.of(server.uri)
    _check_free(name, table, taken)
    if fault := server.fault():
        message = tr("The database for {} cannot be reached. Check the connection's settings. {}")
        raise InputError(message.format(name, fault))
    taken.append((name, table))


def _settled(definition: Any, place: Place, taken: _Taken) -> Place:
    name, kind = definition.name(), definition.type()
    place = _completed(definition, place)
    _check_free(name, place, taken)
    if kind == "sink":
        place = _beside_others(place)
        _check_free(name, place, taken)  # The table may have got another name.
        check_vector_format(place.path)
    elif kind == "rasterDestination":
        raster_driver(place.path)
    _try_writing(place, replaced=place.table is None and kind != "fileDestination")
    taken.append((name, place))
    return place


def _completed(definition: Any, place: Place) -> Place:
    """With the ending that QGIS would add."""
    suffix, sink = place.path.suffix, definition.type() == "sink"
    if place.table and sink:
        return place
    if sink and suffix.lower() == ".dbf":  # QGIS would write a.dbf.dbf.
        return Place(place.path.with_suffix(".shp"))
    if not suffix and not place.path.is_dir():
        return Place(Path(f"{place.path}.{definition.defaultFileExtension()}"))
    if sink and suffix.lower() != ".gdb" and not QgsVectorFileWriter.driverForExtension(suffix):
        return Place(Path(f"{place.path}.gpkg"))
    return Place(place.path)


def _check_free(name: str, place: Place | ServerTable, taken: _Taken) -> None:
    for other_name, other in taken:
        if place.overlaps(other):
            message = tr(
                "The output {output} would overwrite {other}, at {path}. Choose another name."
            )
            raise InputError(message.format(output=name, other=other_name, path=place))


def _beside_others(place: Place) -> Place:
    """QGIS would delete a whole database to write one layer. Add the layer to it instead."""
    if place.table and not place.holds_tables:
        message = tr("A sheet cannot be added to {} without harm to the others. Choose a new file.")
        raise InputError(message.format(place.path))
    exists = place.table is None and place.holds_tables and place.path.exists()
    if exists and (place.path.is_dir() or len(tables_in(place.path)) > 1):
        place = Place(place.path, place.path.name.partition(".")[0])  # As QGIS names it.
    if place.table and place.path.suffix.lower() == ".gdb":  # It allows few characters.
        return Place(place.path, re.sub(r"^(?=\d)|\W", "_", place.table))
    return place


def _try_writing(place: Place, replaced: bool) -> None:
    """One attempt only: on Windows, `tempfile` retries almost for ever in a read-only folder."""
    path = place.path
    # As long as the name of a GeoPackage's journal, since Windows limits the length of a path.
    name = f"{path.name}.{uuid.uuid4().hex[:7]}"
    if path.suffix.lower() == ".gdb" and path.is_dir():
        probe = path / name
    else:
        probe = path.parent / name
        for part in filter(Path.exists, place.parts()):
            part.open("r+b").close()
            if replaced:  # Windows lets an open file be written, but not renamed or deleted.
                os.rename(part, part)
    probe.parent.mkdir(parents=True, exist_ok=True)
    probe.touch(exist_ok=False)
    probe.unlink()


def discard(destination: str, context: QgsProcessingContext) -> bool:
    """Remove an unfinished output. Returns whether that worked."""
    loading = context.layersToLoadOnCompletion()
    loading.pop(destination, None)
    context.setLayersToLoadOnCompletion(loading)
    if context.temporaryLayerStore().mapLayer(destination) is not None:
        context.temporaryLayerStore().removeMapLayer(destination)
        return True
    place = place_of(destination)
    if place is None:
        return False
    try:
        if place.table is not None:
            database = open_database(place.path, update=True)
            return database is not None and bool(database.DeleteLayer(place.table) == 0)
        if place.path.suffix.lower() == ".gdb":
            shutil.rmtree(place.path)
        for part in place.parts():
            if part.exists():
                os.remove(part)
    except (OSError, RuntimeError, ValueError):
        return False
    return True
