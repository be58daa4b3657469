"""The case-control methods: the size of the test, covariate effects, and the selectors."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ...core import Grid, GwprError, fit_risk_surface
from ..tables import header, row
from .replicates import replicate


def _null(clustered: bool, adjusted: bool, bandwidth: float | None, seed: int) -> bool:
    random = np.random.default_rng(seed)
    coords = random.uniform(size=(400, 2))
    covariate = 2 * np.exp(-((coords - 0.3) ** 2).sum(axis=1) / 0.1) + random.normal(0, 0.5, 400)
    is_case = random.random(400) < expit(-1.2 + covariate * clustered)
    surface = fit_risk_surface(
        coords,
        is_case,
        covariate if adjusted else None,
        bandwidth=bandwidth,
        cell_size=0.1,
        simulations=99,
        seed=seed,
        threads=1,
    )
    return surface.p_value <= 0.05


def test_size() -> None:
    header("Risk depends on", "Model", "Bandwidth", "Rejected")
    for clustered, adjusted, bandwidth in (
        (False, False, 0.15),
        (False, False, None),
        (True, True, 0.15),
        (True, False, 0.15),
    ):
        rate = replicate(partial(_null, clustered, adjusted, bandwidth), 300).mean()
        truth = "a spatially clustered covariate" if clustered else "nothing"
        row(truth, "GAM" if adjusted else "kernel", bandwidth or "searched", f"{rate:.1%}")


_EFFECTS = {"age": 0.12, "sex_male": 0.8, "age_sq": -0.001}


def _effects(seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    coords = random.uniform(size=(1500, 2))
    age, male = random.uniform(30, 80, 1500) + 10 * coords[:, 0], random.random(1500) < 0.5
    hill = 1.2 * np.exp(-((coords - 0.6) ** 2).sum(axis=1) / 0.08)
    eta = -4.7 + hill + np.column_stack([age, male, age**2]) @ list(_EFFECTS.values())
    table = pd.DataFrame({"age": age, "sex": np.where(male, "male", "female")})
    is_case = random.random(1500) < expit(eta)
    fit = fit_risk_surface(
        coords, is_case, table, squared=["age"], cell_size=0.1, simulations=0, threads=1
    )
    return np.asarray(fit.covariates)[:, :2]


def covariate_effects() -> None:
    header("Term", "Truth", "Mean estimate", "SD of estimates", "Mean standard error", "Coverage")
    for (term, truth), (estimates, errors) in zip(
        _EFFECTS.items(), replicate(_effects, 200).transpose(1, 2, 0)
    ):
        covered = np.mean(np.abs(estimates - truth) <= 1.96 * errors)
        row(term, truth, estimates.mean(), estimates.std(), errors.mean(), f"{covered:.1%}")


_SELECTORS = ("densityratio", "likelihood", "leastsquares", "weighted", "gam")
_DENSITIES = ((0.0, 2), (0.7, 2), (0.8, 6))  # 1 + a·cos(bπ(x - ½))


def _integrated_errors(
    density: tuple[float, int], sizes: tuple[int, int], seed: int
) -> list[float]:
    """The paper's one-dimensional design, laid along a strip one cell high."""
    random = np.random.default_rng(seed)
    fine = (np.arange(100_000) + 0.5) / 100_000
    controls = 1 + density[0] * np.cos(density[1] * np.pi * (fine - 0.5))
    cases = controls * (1 + 0.75 * np.sin(6 * np.pi * fine))
    x = np.concatenate(
        [random.choice(fine, n, p=f / f.sum()) for n, f in zip(sizes, (cases, controls))]
    )
    grid = Grid(0.0, 0.0025, 0.005, 200, 1)
    truth = np.log(1 + 0.75 * np.sin(6 * np.pi * grid.centres()[:, 0]))
    errors = []
    for selector in _SELECTORS:
        method: dict[str, Any] = (
            {"covariates": np.empty((len(x), 0))} if selector == "gam" else {"criterion": selector}
        )
        try:
            surface = fit_risk_surface(
                np.column_stack([x, 0 * x]),
                np.arange(len(x)) < sizes[0],
                search_min=0.005,
                search_max=2,
                grid=grid,
                region=np.ones(grid.shape, bool),
                simulations=0,
                threads=1,
                **method,
            )
            errors.append(float(np.nanvar(surface.log2_rr[0] * np.log(2) - truth)))
        except GwprError:
            errors.append(np.nan)
    return [*errors, float(truth.var())]


def selectors() -> None:
    """Kelsall and Diggle (1998), section 3: the median, and the 90th percentile, of 50 runs."""
    header("Control density", "Cases, controls", *_SELECTORS, "constant")
    for number, density in enumerate(_DENSITIES, 1):
        for sizes in ((300, 300), (150, 600)):
            runs = replicate(partial(_integrated_errors, density, sizes), 50)
            cells = [
                f"{a:.3f} ({b:.2f})" for a, b in np.percentile(runs[:, :-1], [50, 90], axis=0).T
            ]
            row(number, "{}, {}".format(*sizes), *cells, f"{runs[0, -1]:.3f}")
