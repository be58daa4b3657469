"""Likely causes, for when QGIS has misread a file or a field is not there."""

from __future__ import annotations

import difflib
import re

from ..shared.compat import tr

REPLACEMENT = "\ufffd"


def encoding_hint() -> str:
    return tr(
        "The file seems to have been read in the wrong encoding. Set its encoding in the layer's "
        "properties, or save it as UTF-8."
    )


def header_hint(fields: list[str]) -> str:
    """What the field names say about how the file was read; empty if they look sound."""
    if any(re.search("[;\t|]|,.*,", name) for name in fields) and len(fields) <= 3:
        return tr(
            "Its columns seem to have been read as one. Add the file as a delimited text layer, "
            "and choose its real delimiter, such as the semicolon."
        )
    if any(REPLACEMENT in name or re.search("\ufeff|ï»¿|ÿþ|Ã.", name) for name in fields):
        return encoding_hint()
    if any(re.search(r"field_\d+$", name) for name in fields):
        return tr(
            "The field names may not be on the file's first line. Remove any title above them, "
            "or skip those lines when adding the layer."
        )
    return ""


def missing_field_hint(name: str, fields: list[str]) -> str:
    hint = header_hint(fields)
    if hint:
        return hint
    parts = [part.strip() for part in name.split(",")]
    if len(parts) > 1 and all(part in fields for part in parts):
        return tr("Separate several fields with semicolons, not commas.")
    alike = [field for field in fields if field.endswith(f"_{name}") or field == name[:10]]
    alike += difflib.get_close_matches(name, fields, 1)
    return tr("Did you mean '{}'?").format(alike[0]) if alike else ""


def empty_field_hint() -> str:
    return tr(
        "If it comes from a join, the keys did not match: look for lost leading zeros, stray "
        "spaces or a wrong encoding in the key fields."
    )


def no_geometry_hint() -> str:
    return tr(
        "Join it to a layer of areas, or make points from its coordinate columns. If it is a "
        "text file that should have points, check its delimiter, its X and Y fields, and whether "
        "it uses decimal commas."
    )
