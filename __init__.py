"""Geographically weighted Poisson regression and disease mapping for QGIS."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """Create the plugin. QGIS is imported only here, so `gwpr.core` works without it."""
    from .plugin import GwprPlugin

    return GwprPlugin()
