"""The engine against itself."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Callable

import numpy as np
from scipy.special import expit

from ...core import fit_poisson, fit_risk_surface, fit_stable_poisson, permutation_test
from ...core.job import running
from ..synthetic import SIDE, sample
from ..tables import row
from .timing import costs, in_new_process, poisson, race, timed, whole


def variants() -> None:
    data, clustered, small = sample(10_000), sample(10_000, clustered=True), sample(2_000)
    degrees = replace(data, coords=data.coords / (78_600, 111_200) + (10, 44.5))
    local, held = data.x[:, :2], data.x[:, 2:]
    jobs: dict[str, tuple[float | None, Callable[[], object]]] = {
        "Clustered": (None, partial(poisson, clustered, 400)),
        "One thread": (None, partial(poisson, data, 400, threads=1)),
        "Longitude and latitude": (1.3, partial(poisson, degrees, 400, geographic=True)),
        "Two global terms": (
            4,
            lambda: whole(
                fit_poisson(data.coords, data.counts, local, held, data.exposure, bandwidth=400)
            ),
        ),
        "Stable estimator": (
            1,
            lambda: whole(
                fit_stable_poisson(
                    data.coords, data.counts, data.x, None, data.exposure, bandwidth=400
                )
            ),
        ),
    }
    times, _ = race([partial(poisson, data, 400), *(run for _, run in jobs.values())], 15)
    for (name, (target, _)), time in zip(jobs.items(), times[1:]):
        costs(f"{name}, n = 10,000, k = 400", time, times[0], target, "against the plain fit")

    test = partial(permutation_test, small.coords, small.counts, small.x, None, small.exposure)
    times, _ = race([partial(test, bandwidth=200), *[partial(poisson, small, 200)] * 5], 3)
    costs(
        "One of 99 permutations, n = 2,000, k = 200",
        times[0] / 99,
        min(times[1:]),
        0.5,
        "against a full fit",
    )


def _fit_time(count: int, clustered: bool) -> float:
    return timed(
        partial(poisson, sample(count, clustered=clustered), 200), 2 if count > 100_000 else 5
    )[0]


def scale() -> None:
    for clustered in (False, True):
        previous = _fit_time(10_000, clustered)
        for count, limit in ((100_000, 1), (1_000_000, 3)):
            time, memory = in_new_process(partial(_fit_time, count, clustered))
            note = f"against a tenth as many; {memory:.2f} GB of {limit}" + " MISSED" * (
                memory > limit
            )
            costs(
                f"Fit, n = {count:,}, k = 200" + ", clustered" * clustered, time, previous, 13, note
            )
            previous = time


def big_search() -> None:
    for clustered in (False, True):
        data = sample(100_000, clustered=clustered)
        time, fit = timed(partial(poisson, data, None))
        once = timed(partial(poisson, data, fit.bandwidth), 2)[0]
        note = f"against one fit at its k = {fit.bandwidth:,.0f}"
        costs("Search and fit, n = 100,000" + ", clustered" * clustered, time, once, 8, note)


def _risk_run() -> tuple[float, float, float | None]:
    coords = sample(100_000, clustered=True).coords
    u, v = coords.T / SIDE
    is_case = np.random.default_rng(2).random(len(u)) < expit(
        -1.4 + 0.5 * np.sin(9 * u) * np.sin(9 * v)
    )
    time, surface = timed(lambda: fit_risk_surface(coords, is_case, simulations=499))
    return time, surface.bandwidth, surface.binning_error


def big_risk() -> None:
    (time, bandwidth, error), memory = in_new_process(_risk_run)
    note = f"h = {bandwidth:,.0f} m; {memory:.2f} GB; binning error {error or 0:.0e} in log2 risk"
    target = "≤ 2 GB" + " MISSED" * (memory > 2)
    row("Risk surface, 100,000 points, search and 499 relabellings", time, "", "", target, note)


def floor() -> None:
    """The bare arithmetic of three Newton steps, over only the pairs that have weight."""
    count, neighbours, tiles = 10_000, 400, 8
    random = np.random.default_rng(0)
    beta, across = random.random((tiles, 32, 6)), random.random((tiles, 6, neighbours))
    weights, table = random.random((tiles, 32, neighbours)), random.random((tiles, neighbours, 15))
    pairs = np.empty_like(weights)

    def steps() -> None:
        with running(None):
            for _ in range(3 * count // (32 * tiles)):
                np.exp(np.matmul(beta, across, out=pairs), out=pairs)
                np.multiply(pairs, weights, out=pairs) @ table

    times, _ = race([partial(poisson, sample(count), neighbours, threads=1), steps], 10)
    each = times[1] / (3 * count * neighbours) * 1e9
    note = f"against three bare Newton steps, at {each:.1f} ns a pair"
    costs("Fit on one thread, n = 10,000, k = 400", times[0], times[1], None, note)
