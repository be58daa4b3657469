"""Estimating the noise: its components' variances, and the rows that stand out from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd

from ..data.dataset import Dataset
from ..errors import FitError
from ..job import Job
from .layout import BROAD, DRIFTING, EVERYWHERE, LASTING, Layout, Pattern
from .reml import Component, Group, Point, Restricted, invert
from .trend import Trend

#: The patterns that a slope may follow.
OVER_SPACE, OVER_TIME = Pattern(BROAD), Pattern(EVERYWHERE, DRIFTING)
_FEWEST_SPARE_ROWS = 8
_OUTLIER_ROUNDS = 3
#: A row is an outlier if it lies this many standard deviations from what the others predict.
_FAR = 4.75


def layout_of(data: Dataset, job: Job) -> Layout:
    space, family = data.space, data.family
    times = () if space.times is None else (space.times,)
    keys = (family.y, family.size, *data.terms.T, *times, space.place_of)
    single = len(space.places) == len(space)
    return Layout.of(space, np.lexsort(keys[-1:] if single else keys), job.part(0, 0))


@dataclass(frozen=True)
class Noise:
    """The fitted model, cov z = diag(sampling + outlying) + Σ θ V.

    Attributes:
        z, sampling: (n,) the working response, and its variance from sampling.
        outlying: (n,) the extra variance of rows that the rest of the model cannot explain.
        slopes, covariance: the trend's coefficients by generalised least squares.
        score, information: twice those of θ at the estimate.
        strength: (n, components) multipliers of the components' standard deviations, if uneven.
    """

    layout: Layout
    trend: Trend
    components: tuple[Component, ...]
    theta: np.ndarray
    z: np.ndarray
    sampling: np.ndarray
    outlying: np.ndarray
    slopes: np.ndarray
    covariance: np.ndarray
    score: np.ndarray
    information: np.ndarray
    strength: np.ndarray | None = None

    @cached_property
    def loads(self) -> np.ndarray:
        return self.loads_at(self.trend.x, slice(None))

    def loads_at(self, x: np.ndarray, like: np.ndarray | slice) -> np.ndarray:
        """(m, components) at standardised terms (m, p), with the strength of the rows `like`."""
        return loads_of(self.components, x) * (1 if self.strength is None else self.strength[like])

    @property
    def freedom(self) -> int:
        """The degrees of freedom that a variance has at most. What lasts has one value a place."""
        lasting = any(
            c.pattern and c.pattern.life == LASTING for c in compress(self.components, self.theta)
        )
        count = len(self.layout.space.places) if lasting else len(self.z)
        return max(count - self.trend.design.shape[1], _FEWEST_SPARE_ROWS)

    @property
    def known(self) -> np.ndarray:
        return self.sampling + self.outlying

    def group(self, rows: np.ndarray) -> Group:
        """Some rows, with the matrices of the components that are not zero."""
        used = [c if t > 0 else Component() for c, t in zip(self.components, self.theta)]
        return Group(self.layout, rows, used, self.loads)

    def precision(self, rows: np.ndarray) -> np.ndarray:
        """Σ⁻¹ among some rows."""
        return invert(self.group(rows).covariance(self.theta, self.known[rows]))[0]

    def table(self, names: Sequence[str]) -> pd.DataFrame:
        """Each component's `term` (empty for the level), `pattern` and `variance`."""
        return pd.DataFrame(
            {
                "term": ["" if c.term is None else names[c.term] for c in self.components],
                "pattern": [c.pattern.label if c.pattern else "one row" for c in self.components],
                "variance": self.theta,
            }
        )


def loads_of(components: Sequence[Component], x: np.ndarray) -> np.ndarray:
    """(m, components) what multiplies each component, at standardised terms (m, p)."""
    ones = np.ones(len(x))
    return np.column_stack([ones if c.term is None else x[:, c.term] for c in components])


class Estimator:
    """Fits the noise of one layer, also again and again for changing working responses.

    Args:
        slopes: the patterns that every slope may follow.
        levels: those that the level may follow; by default all that suit the layer.
    """

    def __init__(
        self,
        layout: Layout,
        trend: Trend,
        slopes: Sequence[Pattern],
        job: Job,
        levels: Sequence[Pattern] | None = None,
    ) -> None:
        count, size = trend.design.shape
        if count - size < _FEWEST_SPARE_ROWS:
            raise FitError(
                f"it needs at least {size + _FEWEST_SPARE_ROWS} features for these covariates, "
                f"and there are {count}"
            )
        self.layout, self.trend = layout, trend
        self.components = (
            Component(),
            *(Component(pattern) for pattern in (layout.patterns() if levels is None else levels)),
            *(Component(pattern, j) for pattern in slopes for j in range(trend.x.shape[1])),
            # A measurement's variance often grows with a covariate.
            *(Component(None, j) for j in range(trend.x.shape[1] * trend.family.linear)),
        )
        loads = loads_of(self.components, trend.x)
        self.groups = list(
            job.map(lambda rows: Group(layout, rows, self.components, loads), layout.sample())
        )
        self.point: Point | None = None

    def fit(self, job: Job) -> Noise:
        """The noise about the trend, with variances of their own for outliers."""
        noise = self.refit(self.trend.eta, None, job.part(0, 0.7))
        for round_ in range(_OUTLIER_ROUNDS):
            part = job.part(0.7, 1).round(round_, 2)
            outlying = self._outlying(noise, part.part(0, 0.3))
            if not ((outlying > 0) & (noise.outlying == 0)).any():
                break
            noise = self.refit(self.trend.eta, replace(noise, outlying=outlying), part.part(0.3, 1))
        return noise

    def refit(self, eta: np.ndarray, start: Noise | None, job: Job) -> Noise:
        """The noise about `eta`, with the outliers of `start` and beginning at its θ."""
        trend = self.trend
        z, sampling = trend.working(eta)
        outlying = np.zeros(len(z)) if start is None else start.outlying
        theta = self._first_guess(z - eta, sampling) if start is None else start.theta
        likelihood = Restricted(self.groups, trend.design, z, sampling + outlying)
        self.point, score, information = likelihood.maximise(theta, job)
        return Noise(
            self.layout,
            trend,
            self.components,
            self.point.theta,
            z,
            sampling,
            outlying,
            self.point.slopes,
            self.point.covariance,
            score,
            information,
        )

    def _first_guess(self, residuals: np.ndarray, sampling: np.ndarray) -> np.ndarray:
        """The excess over sampling noise, shared out."""
        typical = 1 / np.mean(1 / sampling)
        excess = max(np.mean(residuals**2 / sampling) - 1, 0.05) * typical
        shares = np.array([0.1 if c.term is not None else 1.0 for c in self.components])
        return excess * shares / shares.sum()

    def _outlying(self, noise: Noise, job: Job) -> np.ndarray:
        """The extra variance of each row that lies too far from what the others predict.

        Such a row can make a slope significant all by itself, unless its own variance is as
        large as its error. It must be far by its deviance too, since rare events are skewed
        without being wrong.
        """
        trend, family = self.trend, self.trend.family
        suspect = noise.outlying == 0
        if not family.linear:
            suspect &= family.deviance(family.mean(trend.eta)) > _FAR**2
        left = noise.z - trend.eta

        def work(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if self.layout.dense and self.point is not None:
                return self.point.residuals[0], self.point.projection(0).diagonal()
            precision = noise.precision(rows)
            return precision @ left[rows], precision.diagonal().copy()

        tiles = [self.layout.order] if self.layout.dense else self.layout.tiles(64)
        tiles = [rows for rows in tiles if suspect[rows].any()]
        outlying = noise.outlying.copy()
        for rows, (residual, precision) in zip(tiles, job.map(work, tiles)):
            far = suspect[rows] & (residual**2 > _FAR**2 * precision)
            far &= precision * noise.known[rows] > 1e-12
            outlying[rows[far]] = ((residual / precision) ** 2 - 1 / precision)[far]
        return outlying


def fit_noise(data: Dataset, job: Job) -> Noise:
    """The full model, in which every slope may vary.

    Raises:
        FitError: with a reason that completes "The model of the noise cannot be fitted: ".
    """
    slopes = [OVER_SPACE] if data.space.times is None else [OVER_SPACE, OVER_TIME]
    estimator = Estimator(layout_of(data, job), Trend.of(data), slopes, job.part(0, 0.1))
    return estimator.fit(job.part(0.1, 1))
