"""The engine against dense oracles."""

import numpy as np
import oracle
import pytest
from datasets import synthetic
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import xlogy

from gwpr.core import Cancelled, fit_gaussian, fit_logistic, fit_poisson, fit_stable_poisson
from gwpr.core.job import running
from gwpr.core.windows.kernels import KERNELS
from gwpr.core.windows.kth_smallest import kth_smallest, trapped
from gwpr.core.windows.space import Space
from gwpr.core.windows.weights import Windows

D = synthetic()
X = oracle.design(D.x)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("adaptive", "bandwidth"), [(True, 45), (False, 5000)])
def test_poisson_fields(kernel, adaptive, bandwidth):
    fit = fit_poisson(
        D.coords,
        D.counts,
        D.x,
        exposure=D.exposure,
        kernel=kernel,
        adaptive=adaptive,
        bandwidth=bandwidth,
    )
    w = oracle.weights(D.coords, bandwidth, kernel, adaptive)
    slow = oracle.local("poisson", w, X, D.counts, D.exposure)
    mean = D.exposure * np.exp((X * slow.beta).sum(axis=1))
    leverage = np.einsum("ia,iai->i", X, slow.maps)
    k = leverage.sum()

    def unit(mu):
        return 2 * (xlogy(D.counts, D.counts / mu) - D.counts + mu)

    residual = np.sign(D.counts - mean) * np.sqrt(unit(mean) / (1 - leverage))
    null = [row @ unit(D.exposure * (row @ D.counts) / (row @ D.exposure)) for row in w]
    windows = np.sqrt(w)[:, :, None] * oracle.design(D.x - D.x.mean(axis=0))
    critical = stats.norm.isf(min(0.05 * 4 / k, 0.05) / 2)
    expected = {
        "fitted": mean,
        "resid": D.counts - mean,
        "std_resid": residual,
        "deviance": unit(mean),
        "local_dev": w @ unit(mean) / w.sum(axis=1),
        "local_pdev": 1 - w @ unit(mean) / null,
        "leverage": leverage,
        "cooks_d": residual**2 * leverage / ((1 - leverage) * k),
        "cond_num": np.linalg.cond(windows / np.linalg.norm(windows, axis=1, keepdims=True)),
    }
    for j, (term, sd) in enumerate(zip(fit.terms, [1, *D.x.std(axis=0)])):
        t = slow.beta[:, j] / slow.se[:, j]
        expected.update({f"b_{term}": slow.beta[:, j], f"se_{term}": slow.se[:, j], f"t_{term}": t})
        expected[f"rr_{term}"] = np.exp(slow.beta[:, j] * sd)
        expected[f"sig_{term}"] = np.sign(t) * (np.abs(t) > critical)
    frame = fit.to_frame()
    assert set(frame) == {*expected, "status"}
    for name, values in expected.items():
        assert_allclose(frame[name], values, rtol=1e-6, atol=1e-8, err_msg=name)
    d = unit(mean).sum()
    assert_allclose(
        (fit.aicc, fit.aic, fit.bic),
        (d + 2 * k + 2 * k * (k + 1) / (119 - k), d + 2 * k, d + k * np.log(120)),
    )
    assert fit.dispersion == pytest.approx(((D.counts - mean) ** 2 / mean).sum() / (120 - k))


@pytest.mark.parametrize("kernel", ["bisquare", "gaussian", "exponential", "boxcar"])
@pytest.mark.parametrize("adaptive", [True, False])
def test_windows_of_a_large_awkward_layer(kernel, adaptive):
    """Enough points for several regions, with dense towns, remote islands and a line."""
    random = np.random.default_rng(1)
    towns = random.normal(size=(3500, 2)) * random.choice(
        [0.01, 30, 300], (3500, 1)
    ) + random.choice([0, 5000], (3500, 2))
    line = np.column_stack([random.uniform(0, 9000, 300), np.zeros(300)])
    coords = (
        np.vstack([towns, random.uniform(0, 9000, (700, 2)), line, [[3e6, 1e6], [-4e5, 0]]]) + 4e6
    )
    values, bandwidth = random.uniform(size=(len(coords), 2)), 60 if adaptive else 150
    with running(None) as job:
        sums = Windows(Space(coords), KERNELS[kernel], bandwidth, adaptive).sums(values, job)
    rows = np.arange(len(coords) - 1, 0, -7)
    expected = oracle.weights(coords, bandwidth, kernel, adaptive, coords[rows]) @ values
    assert_allclose(sums[rows], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("centre", "span"), [((10, 50), 0.5), ((180, -17), 4), ((0, 0), 80), ((30, 86), 3)]
)
@pytest.mark.parametrize("kernel", ["bisquare", "gaussian"])
@pytest.mark.parametrize("adaptive", [True, False])
def test_great_circle_distances(centre, span, kernel, adaptive):
    coords = (D.coords / 5000 - 1) * span + centre
    coords[:, 0] = (coords[:, 0] + 180) % 360 - 180
    bandwidth = 50 if adaptive else 130_000 * span
    fit = fit_gaussian(
        coords,
        D.measured,
        D.x,
        geographic=True,
        kernel=kernel,
        adaptive=adaptive,
        bandwidth=bandwidth,
    )
    w = oracle.weights(coords, bandwidth, kernel, adaptive, metric=oracle.haversine)
    assert_allclose(
        fit.coefficients, oracle.local("gaussian", w, X, D.measured, np.ones(120)).beta, atol=1e-8
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # As it is inside a job.
@pytest.mark.parametrize("rank", [1, 2, 37, 250, 599, 600])
def test_selection_equals_sorting(rank):
    random = np.random.default_rng(rank)
    smooth = random.uniform(size=(300, 600))
    for values in (
        smooth,
        smooth**20,
        smooth.round(1),
        1 + smooth * 1e-9,
        0 * smooth,
        smooth - 0.01,
    ):
        for guess in (0.0, 0.3, 1e6):
            for select in (kth_smallest, trapped):
                found = select(values, rank, np.full(300, guess))
                assert_array_equal(found, np.sort(values)[:, rank - 1])


@pytest.mark.parametrize("binary", [False, True])
def test_logistic_against_weighted_glm(binary):
    y, trials = ((D.successes > D.trials / 2) * 1.0, None) if binary else (D.successes, D.trials)
    size = np.ones(120) if binary else trials
    fit = fit_logistic(D.coords, y, D.x, trials=trials, bandwidth=40, kernel="gaussian")
    w = oracle.weights(D.coords, 40, "gaussian")
    for row in range(0, 120, 17):
        assert_allclose(
            fit.coefficients.iloc[row], oracle.glm("logistic", X, y, size, w[row]).params, atol=1e-7
        )
    assert_allclose(fit.standard_errors, oracle.local("logistic", w, X, y, size).se, rtol=1e-6)
    assert_allclose(fit.to_frame().or_x2, np.exp(fit.coefficients.x2 * D.x[:, 1].std()))
    null = oracle.glm("logistic", X[:, :1], y, size, w[5]).deviance
    assert fit.values.local_pdev[5] == pytest.approx(1 - w[5] @ fit.values.deviance / null)


@pytest.mark.parametrize("family", ["poisson", "logistic", "gaussian"])
@pytest.mark.parametrize("global_intercept", [False, True])
def test_semiparametric(family, global_intercept):
    d = synthetic(70, 3)
    z = (d.x - d.x.mean(axis=0)) / d.x.std(axis=0)
    estimator, y, size = {
        "poisson": (fit_poisson, d.counts, [d.exposure]),
        "logistic": (fit_logistic, d.successes, [d.trials]),
        "gaussian": (fit_gaussian, d.measured, []),
    }[family]
    fit = estimator(
        d.coords,
        y,
        d.x[:, :1],
        d.x[:, 1:],
        *size,
        bandwidth=40,
        standardize=True,
        global_intercept=global_intercept,
    )
    x, p = (
        (z[:, :1], oracle.design(z[:, 1:]))
        if global_intercept
        else (oracle.design(z[:, :1]), z[:, 1:])
    )
    slow = oracle.semiparametric(
        family, oracle.weights(d.coords, 40), x, p, y, [*size, np.ones(70)][0]
    )
    local, held, scale = list(fit.local_terms), list(fit.global_terms), 1.0
    if family == "gaussian":
        scale = np.sqrt(((y - slow.mean) ** 2).sum() / ((np.eye(70) - slow.hat) ** 2).sum())
    assert_allclose(fit.coefficients[local], slow.beta, atol=1e-7)
    assert_allclose(fit.coefficients[held].iloc[9], slow.gamma, atol=1e-7)
    assert_allclose(fit.standard_errors[held].iloc[9], slow.gamma_se * scale, rtol=1e-6)
    assert_allclose(fit.values.leverage, np.diag(slow.hat), atol=1e-7)
    if family == "gaussian":  # For the others, the oracle's variance is not the window's own.
        assert_allclose(fit.standard_errors[local], slow.beta_se * scale, rtol=1e-6)


@pytest.mark.parametrize("penalty", [None, 30.0])
def test_stable_estimator(penalty):
    y = np.random.default_rng(0).poisson(D.counts / 12).astype(float)
    fit = fit_stable_poisson(
        D.coords, y, D.x, exposure=D.exposure, bandwidth=50, ridge=bool(penalty), penalty=penalty
    )
    z = np.log((y + 0.5) / D.exposure) - (1 + 0.5 * np.mean(y == 0)) / (y + 0.5)
    ridge = (penalty or 0) * np.append(0, D.x.var(axis=0))
    slow = oracle.local("gaussian", oracle.weights(D.coords, 50), X, z, y + 0.5, penalty=ridge)
    rest = np.eye(120) - np.einsum("ia,iaj->ij", X, slow.maps)
    variance = (y + 0.5) @ (rest @ z) ** 2 / ((y + 0.5) @ rest**2 @ (1 / (y + 0.5)))
    assert_allclose(fit.coefficients, slow.beta, atol=1e-9)
    assert_allclose(fit.standard_errors, slow.se * np.sqrt(variance), rtol=1e-8)
    mean = D.exposure * np.exp((X * slow.beta).sum(axis=1))
    assert fit.deviance == pytest.approx(2 * (xlogy(y, y / mean) - y + mean).sum())


def test_a_poor_start_is_survived():
    """Counts over eight orders of magnitude, and an outlier that overflows other windows."""
    random = np.random.default_rng(5)
    x = D.x[:, 0].copy()
    y = random.poisson(np.exp(6 + np.where(D.coords[:, 0] > 5000, 4, -3) * x)).astype(float)
    x[np.argmin(D.coords[:, 0])], y[np.argmin(D.coords[:, 0])] = 900, 0
    fit = fit_poisson(D.coords, y, x, bandwidth=25)
    assert fit.features_failed <= 1
    for row, beta in zip(
        oracle.weights(D.coords, 25), fit.coefficients.dropna().reindex(range(120)).to_numpy()
    ):
        near = row > 0
        design = oracle.design(x[near])
        if np.isfinite(beta).all():
            gradient = design.T @ (row[near] * (y[near] - np.exp(design @ beta)))
            assert np.abs(gradient).max() < 1e-8 * (row @ y)


def test_standard_errors_of_a_term_that_rests_on_faint_weights():
    x = np.column_stack([D.x[:, 0], D.coords[:, 0] > 8500])
    fit = fit_gaussian(D.coords, D.measured, x, kernel="gaussian", adaptive=False, bandwidth=1400)
    w = oracle.weights(D.coords, 1400, "gaussian", adaptive=False)
    assert (w @ x[:, 1]).min() < 1e-7 and not fit.features_failed
    slow = oracle.local("gaussian", w, oracle.design(x), D.measured, np.ones(120))
    assert_allclose(fit.standard_errors, slow.se * np.sqrt(fit.dispersion), rtol=1e-5)


def test_threads_do_not_change_the_result():
    d = synthetic(3000)
    one, three = (
        fit_poisson(
            d.coords, d.counts, d.x[:, :2], d.x[:, 2], d.exposure, bandwidth=80, threads=threads
        ).to_frame()
        for threads in (1, 3)
    )
    assert one.equals(three)


def test_progress_moves_and_cancels():
    d, shares = synthetic(2500), []
    fit_poisson(
        d.coords, d.counts, d.x, exposure=d.exposure, progress=lambda share, _: shares.append(share)
    )
    assert shares == sorted(shares) and shares[-1] == 1 and np.diff(shares).max() < 0.25
    calls = []
    with pytest.raises(Cancelled):
        fit_poisson(
            d.coords, d.counts, d.x, progress=lambda share, _: calls.append(share) or len(calls) > 5
        )
    assert len(calls) == 6


def test_morans_i():
    fit = fit_gaussian(D.coords, D.measured, bandwidth=np.inf, adaptive=False)
    w = oracle.weights(D.coords, 10, "boxcar") - np.eye(120)
    e = fit.values.std_resid.to_numpy() - fit.values.std_resid.mean()
    assert fit.moran.statistic == pytest.approx(e @ w @ e / 8 / (e @ e))
    shuffled = np.array([np.random.default_rng(seed).permutation(e) for seed in range(4000)])
    null = (shuffled @ w * shuffled).sum(axis=1) / 8 / (e @ e)
    assert fit.moran.z == pytest.approx((fit.moran.statistic - null.mean()) / null.std(), rel=0.05)
