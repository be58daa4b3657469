"""The windows of a multiscale model's terms, and whether each term can be estimated in them."""

from __future__ import annotations

from collections import OrderedDict

import numpy as np

from ..engine import verdicts
from ..engine.model import Model
from ..job import Job
from ..options import Options
from ..windows.kept import KeptSums
from ..windows.space import Space
from ..windows.weights import Windows
from ..windows.wide import EXACT_FEATURES, for_scores
from .ranges import make_windows

_CACHE_BYTES = 1.2e9


def judged(model: Model, windows: Windows, dtype: type, job: Job) -> tuple[KeptSums, np.ndarray]:
    """The windows' sums, and the (local terms, targets) verdicts."""
    family, x = model.family, model.x
    table = np.hstack([x, x * x, x * x * family.y[:, None], np.ones((len(x), 1))])
    sums = KeptSums(windows, dtype, job, table)
    first, second, events = np.split(sums.first.T[:-1], 3)
    weight, terms = sums.first[:, -1], np.arange(len(first))[:, None]
    flat = (second - first**2 / weight <= 1e-9 * second) & (terms != model.intercept)
    verdict = np.where(flat, verdicts.COLLINEAR + terms, verdicts.OK)
    if not family.linear:
        few = events * weight < 0.01 * family.event * second
        verdict[few] = np.where(events <= 0, verdicts.NO_EVENTS, verdicts.SEPARATED)[few]
    own = windows.targets is windows.sources
    verdict[:, weight < own + 1e-6] = verdicts.FEW_NEIGHBOURS
    sums.first = np.empty(0)
    return sums, verdict.astype(np.int8)


class TrialWindows:
    """Single-precision sums for the bandwidths that a search tries. The latest are kept."""

    def __init__(self, model: Model, space: Space, options: Options) -> None:
        self.model, self.space, self.options = model, space, options
        tabled = options.adaptive and len(space) <= EXACT_FEATURES
        self._distances = space.sorted_distances() if tabled else None
        self._kept: OrderedDict[float, KeptSums] = OrderedDict()
        self._failures: dict[float, list[verdicts.WindowFailed | None]] = {}

    def sums(self, bandwidth: float, job: Job) -> KeptSums:
        if bandwidth not in self._kept:
            windows = make_windows(self.space, self.options, bandwidth)
            if self._distances is not None:
                windows.take_radii(self._distances)
            if self.options.approximate:
                windows = for_scores(windows)
            self._kept[bandwidth], verdict = judged(self.model, windows, np.float32, job)
            self._failures[bandwidth] = [
                verdicts.WindowFailed(int(row.max()), int(row.argmax())) if row.any() else None
                for row in verdict
            ]
            while sum(each.size for each in self._kept.values()) > _CACHE_BYTES:
                self._kept.popitem(last=False)
        self._kept.move_to_end(bandwidth)
        return self._kept[bandwidth]

    def failure(self, term: int, bandwidth: float, job: Job) -> verdicts.WindowFailed | None:
        if bandwidth not in self._failures:
            self.sums(bandwidth, job)
        return self._failures[bandwidth][term]
