"""The seeded data of the benchmark and the studies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

SIDE = 100_000.0


@dataclass(frozen=True)
class Sample:
    """Locations, four covariates, exposures, true coefficients (n, 5) and Poisson counts."""

    coords: np.ndarray
    x: np.ndarray
    exposure: np.ndarray
    beta: np.ndarray
    counts: np.ndarray
    measured: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        return self.exposure * np.exp(self.beta[:, 0] + (self.x * self.beta[:, 1:]).sum(axis=1))


def sample(count: int, seed: int = 1, clustered: bool = False, varying: bool = True) -> Sample:
    """Points on a 100 km square. If `clustered`, four in five lie in 20 towns of unequal size."""
    random = np.random.default_rng(seed)
    coords = random.uniform(0, SIDE, (count, 2))
    if clustered:
        towns = random.uniform(0.1 * SIDE, 0.9 * SIDE, (20, 2))
        sizes = 1 / np.arange(1, 21)
        town = random.choice(20, count * 4 // 5, p=sizes / sizes.sum())
        coords[: len(town)] = towns[town] + random.normal(0, 0.02 * SIDE, (len(town), 2))
    u, v = coords.T / SIDE
    x = random.normal(size=(count, 4))
    exposure = random.gamma(4, 5, count)
    surfaces = [
        0.3 * np.sin(6 * u) * np.cos(5 * v),
        0.3 * (u + v - 1),
        0.25 * np.sin(9 * u) * np.sin(9 * v),
    ]
    constants = np.tile([0.15, -0.1], (count, 1))
    beta = np.column_stack([np.column_stack(surfaces) * varying, constants])
    eta = beta[:, 0] + (x * beta[:, 1:]).sum(axis=1)
    counts = random.poisson(exposure * np.exp(eta)).astype(float)
    return Sample(coords, x, exposure, beta, counts, eta + random.normal(0, 0.25, count))
