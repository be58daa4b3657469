"""The plugin: it adds the Processing provider, and takes it away again."""

from __future__ import annotations

from qgis.core import QgsApplication

# QGIS forgets a package on unloading only if some import statement ends at it, as this does.
from .algorithms import provider


class GwprPlugin:
    def __init__(self) -> None:
        self._provider: provider.GwprProvider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = provider.GwprProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
