"""When the stable estimator is better than the likelihood, and when it is worse."""

from __future__ import annotations

import time
from functools import partial
from typing import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ...core import Fit, GwprError, fit_poisson, fit_stable_poisson
from ..tables import header, row
from .replicates import overdispersed, replicate

_ESTIMATORS: dict[str, Callable[..., Fit]] = {
    "Global Poisson": partial(fit_poisson, adaptive=False, bandwidth=np.inf),
    "Likelihood, fixed": partial(fit_poisson, adaptive=False),
    "Likelihood, adaptive": partial(fit_poisson, adaptive=True),
    "Stable": partial(fit_stable_poisson, adaptive=False),
    "Stable, weighted CV": partial(fit_stable_poisson, adaptive=False, weighted_cv=True),
    "Stable, ridge": partial(fit_stable_poisson, adaptive=False, ridge=True),
}


def _murakami(level: float, dispersion: float, seed: int) -> list[list[float]]:
    """For each estimator: three RMSEs, three biases, and the time."""
    random = np.random.default_rng(seed)
    coords, x = random.normal(size=(2, 200, 2))
    smooth = np.exp(-cdist(coords, coords, "sqeuclidean")) @ random.normal(size=(200, 3))
    beta = (level, 2.0, -0.5) + (smooth - smooth.mean(axis=0)) / smooth.std(axis=0)
    counts = overdispersed(np.exp(beta[:, 0] + (x * beta[:, 1:]).sum(axis=1)), dispersion, random)
    results = []
    for estimator in _ESTIMATORS.values():
        start = time.perf_counter()
        try:
            fit = estimator(coords, counts, x, kernel="gaussian", criterion="cv", threads=1)
            error = fit.coefficients.to_numpy() - beta
        except GwprError:
            error = np.full_like(beta, np.nan)
        seconds = time.perf_counter() - start
        results.append([*np.sqrt((error**2).mean(axis=0)), *error.mean(axis=0), seconds])
    return results


def experiment() -> None:
    """Murakami et al. (2021), section 3, with each coefficient process scaled to unit SD."""
    header(
        "Scenario",
        "Estimator",
        "RMSE β₀",
        "RMSE β₁",
        "RMSE β₂",
        "Bias β₀",
        "Bias β₁",
        "Bias β₂",
        "Failed",
        "Seconds",
    )
    for scenario, level, dispersion in (("A", 0, 1), ("B", -2, 10)):
        runs = replicate(partial(_murakami, level, dispersion), 200)
        for name, results in zip(_ESTIMATORS, runs.transpose(1, 0, 2)):
            *means, seconds = np.nanmean(results, axis=0)
            failed = int(np.isnan(results[:, 0]).sum())
            row(scenario, name, *(f"{value:.2f}" for value in means), failed, f"{seconds:.2f}")


def _constant(mean: float, seed: int) -> list[float]:
    random = np.random.default_rng(seed)
    coords, x = random.uniform(size=(1000, 2)), random.normal(size=1000)
    counts = random.poisson(mean * np.exp(0.5 * x - 0.125))
    results = []
    for estimator in (fit_poisson, fit_stable_poisson):
        fit = estimator(coords, counts, x, bandwidth=200, threads=1)
        error = fit.coefficients.x1 - 0.5
        covered = (error.abs() <= 1.96 * fit.standard_errors.x1)[error.notna()].mean()
        results += [fit.coefficients.x1.mean(), (error**2).mean() ** 0.5, covered]
    return results


def sparse_bias() -> None:
    """A constant slope of 0.5, at 1,000 places with 200 neighbours, as counts grow sparse."""
    header(
        "Mean count", "Likelihood: slope", "RMSE", "Coverage", "Stable: slope", "RMSE", "Coverage"
    )
    for mean in (0.1, 0.3, 1.0, 3.0, 10.0):
        values = replicate(partial(_constant, mean), 100).mean(axis=0)
        row(mean, *(f"{v:.0%}" if i % 3 == 2 else f"{v:.3f}" for i, v in enumerate(values)))
