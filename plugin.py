"""The plugin: it adds the Processing provider, and takes it away again."""

from __future__ import annotations

from qgis.core import QgsApplication

from .algorithms.provider import GwprProvider


class GwprPlugin:
    def __init__(self) -> None:
        self.provider: GwprProvider | None = None

    def initProcessing(self) -> None:
        if self.provider is None:
            self.provider = GwprProvider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None
