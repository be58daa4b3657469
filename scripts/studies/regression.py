"""Coverage, the size of the permutation test, and what several bandwidths gain."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ...core import Fit, fit_multiscale, fit_negative_binomial, fit_poisson, permutation_test
from ..synthetic import Sample, sample
from ..tables import header, row
from .replicates import overdispersed, replicate


def _coverage(fit: Fit, data: Sample) -> float:
    """Of the two coefficients that are constant, so that smoothing bias plays no part."""
    error = fit.coefficients.to_numpy() - data.beta
    return float((np.abs(error) <= 1.96 * fit.standard_errors.to_numpy())[:, 3:].mean())


def _overdispersed(kind: str, varying: bool, bandwidth: int | None, seed: int) -> list[float]:
    data, random = sample(1000, seed, varying=varying), np.random.default_rng([seed, 1])
    common: dict[str, Any] = {"exposure": data.exposure, "bandwidth": bandwidth, "threads": 1}
    if kind == "quasi":
        counts = overdispersed(data.mean, 5, random)
        fit = fit_poisson(data.coords, counts, data.x, quasi=True, **common)
    else:
        counts = random.poisson(data.mean * random.gamma(1 / 0.3, 0.3, 1000))
        fit = fit_negative_binomial(data.coords, counts, data.x, **common)
    plain = fit_poisson(data.coords, counts, data.x, **common)
    estimate = fit.dispersion if fit.nb_alpha is None else fit.nb_alpha
    return [estimate, _coverage(fit, data), _coverage(plain, data)]


def overdispersion() -> None:
    header(
        "Model and truth",
        "Coefficients",
        "Bandwidth",
        "Mean estimate",
        "5% to 95%",
        "Coverage",
        "Poisson's",
    )
    for kind, label in (
        ("quasi", "Quasi-Poisson, dispersion 5"),
        ("nb", "Negative binomial, α = 0.3"),
    ):
        for varying, bandwidth in ((False, 200), (False, None), (True, None)):
            runs = replicate(partial(_overdispersed, kind, varying, bandwidth), 100)
            estimate, covered, plain = runs.mean(axis=0)
            spread = "{:.3g} to {:.3g}".format(*np.percentile(runs[:, 0], [5, 95]))
            setting = ("varying" if varying else "constant", bandwidth or "searched")
            row(label, *setting, estimate, spread, f"{covered:.1%}", f"{plain:.1%}")


def _falls_back(varying: bool, seed: int) -> list[float]:
    data = sample(1000, seed, varying=varying)
    fit = fit_negative_binomial(data.coords, data.counts, data.x, None, data.exposure, threads=1)
    return [fit.nb_alpha == 0, fit.nb_alpha or 0.0]


def fallback() -> None:
    header("Coefficients of Poisson counts", "Fell back to Poisson", "Largest α")
    for varying in (False, True):
        fell, alpha = replicate(partial(_falls_back, varying), 50).T
        row("varying" if varying else "constant", f"{fell.mean():.0%}", alpha.max())


def _permuted(varying: bool, bandwidth: int | None, seed: int) -> np.ndarray:
    data, random = sample(200, seed, varying=False), np.random.default_rng([seed, 1])
    slope = 0.6 * (data.coords[:, 0] / 1e5 - 0.5) * varying
    counts = random.poisson(data.exposure * np.exp(slope * data.x[:, 0] + 0.15 * data.x[:, 1]))
    step = None if bandwidth else 10
    test = permutation_test(
        data.coords,
        counts,
        data.x[:, :2],
        None,
        data.exposure,
        bandwidth=bandwidth,
        search_step=step,
        seed=seed,
        threads=1,
    )
    return np.asarray(test.p_values <= 0.05)


def permutation() -> None:
    header("Truth", "Bandwidth", "Intercept rejected", "β₁ rejected", "β₂ rejected")
    for varying, bandwidth in ((False, 80), (False, None), (True, 80)):
        rates = replicate(partial(_permuted, varying, bandwidth), 300).mean(axis=0)
        truth = "β₁ runs from -0.3 to 0.3" if varying else "All constant"
        row(truth, bandwidth or "searched", *(f"{rate:.1%}" for rate in rates))


def multiscale() -> None:
    data = sample(2000)
    arguments = (data.coords, data.counts, data.x, None, data.exposure)
    single, several = fit_poisson(*arguments), fit_multiscale(*arguments)
    errors = [np.sqrt(((fit.coefficients - data.beta) ** 2).mean()) for fit in (several, single)]
    header(
        "True coefficient", "Bandwidth", "RMSE", f"RMSE with one bandwidth ({single.bandwidth:.0f})"
    )
    truths = ("0.3 sin 6u cos 5v", "0.3 (u + v - 1)", "0.25 sin 9u sin 9v", "0.15", "-0.1")
    bandwidths = [] if several.term_table is None else several.term_table.bandwidth
    for truth, bandwidth, ours, theirs in zip(truths, bandwidths, *errors):
        row(truth, f"{bandwidth:,.0f}", f"{ours:.4f}", f"{theirs:.4f}")
