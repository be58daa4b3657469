"""The model of the noise, and the score test."""

import numpy as np
import oracle
import pandas as pd
import pytest
from datasets import COVARIATES, tokyo
from numpy.testing import assert_allclose

from gwpr import core
from gwpr.core.job import Job
from gwpr.core.noise import fields, layout
from gwpr.core.windows.space import Space
from gwpr.scripts.studies.designs import draw

COORDS, TOKYO = tokyo()
ON_TOKYO = (COORDS, TOKYO.deaths, TOKYO[COVARIATES], None, TOKYO.expected)


def test_tokyo_against_the_dense_reference():
    fit = core.fit_poisson(*ON_TOKYO, bandwidth=95, standardize=True)
    robust = fit.robust()
    assert_allclose(robust.noise.variance, [0.00024, 0, 0, 0, 0.0025, 0, 0, 0.0035], atol=3e-5)
    assert_allclose(robust.critical_values, 3.2, atol=0.15)
    assert_allclose(robust.significance.abs().sum(), [186, 4, 121, 48], atol=7)
    ratios = (robust.errors / fit.standard_errors[COVARIATES]).median()
    assert_allclose(ratios, [1.24, 1.30, 1.45, 1.12], atol=0.02)


def test_the_score_test_on_tokyo():
    test = core.variation_test(*ON_TOKYO)
    assert_allclose(test.noise.variance, [0.00139, 0.00161, 0, 0], atol=2e-5)
    assert_allclose(test.p_values, [0.004, 0.053, 0.196, 0], atol=6e-4)


def test_the_variances_maximise_the_restricted_likelihood():
    d = draw(1, "spatial", varying=True, count=150)
    theta = core.fit_poisson(*d.arguments, bandwidth=80).robust().noise.variance.to_numpy()
    slow, patterns = oracle.working(d.x, d.counts, d.exposure), oracle.noise_patterns(d.coords)
    parts = [np.eye(150), *patterns, *(np.outer(x, x) * patterns[-1] for x in slow.x.T)]

    def height(theta):
        covariance = np.diag(1 / slow.mean) + np.tensordot(theta, parts, 1)
        return oracle.restricted_likelihood(covariance, slow.columns, slow.z)

    assert 2 <= np.count_nonzero(theta) < len(theta)
    for step in np.vstack([np.eye(len(theta)), -np.eye(len(theta))]):
        assert height(np.maximum(theta + step * (0.002 + 0.3 * theta), 0)) <= height(theta) + 1e-3


def test_sparse_draws_have_the_patterns_correlation(monkeypatch):
    monkeypatch.setattr(fields, "DENSE", 0)
    coords = draw(0, "none", count=900).coords
    plan = layout.Layout.of(Space(coords), np.arange(900), Job())
    for reach, exact in zip((4, 32, layout.BROAD), oracle.noise_patterns(coords)):
        values = fields.Field(plan, layout.Pattern(reach), Job()).draw(
            np.random.default_rng(0), 4000
        )
        gaps = values @ values.T / 4000 - exact
        assert gaps.std() < 0.025 and abs(gaps[exact > 0.3].mean()) < 0.03


def test_the_route_for_large_layers_agrees_with_the_dense_one(monkeypatch):
    d = draw(2, "spatial", varying=True, count=1000)

    def run():
        fit = core.fit_poisson(d.coords, d.counts, d.x[:, :2], d.x[:, 2], d.exposure, bandwidth=150)
        return (
            fit.robust(),
            fit.variation().p_values,
            core.map_disease(d.coords, d.counts, d.exposure),
        )

    dense = run()
    for module in (fields, layout):
        monkeypatch.setattr(module, "DENSE", 500)
    large = run()
    assert large[0].notes and not dense[0].notes
    ratios = (large[0].errors / dense[0].errors).to_numpy()
    assert np.quantile(np.abs(np.log(ratios)), 0.9) < 0.15
    assert_allclose(large[0].critical_values, dense[0].critical_values, rtol=0.06)
    assert list(large[1] < 0.01) == list(dense[1] < 0.01) == [False, True, True]
    width = np.log(dense[2].values.risk_hi / dense[2].values.risk)
    assert (np.abs(np.log(large[2].values.risk / dense[2].values.risk)) / width).max() < 0.25


def test_the_score_test_keeps_its_size_and_finds_variation():
    def rejected(varying):
        runs = [draw(seed, "spatial", varying, 200) for seed in range(25)]
        return np.array([core.variation_test(*d.arguments).p_values < 0.05 for d in runs])

    assert rejected(False).mean() < 0.12 and rejected(True)[:, 1:].mean() > 0.5


def test_the_categories_of_a_field_are_tested_together():
    d = draw(3, "none", count=300)
    soil = d.random.choice(["clay", "peat", "sand"], 300)
    y = d.random.poisson(d.exposure * np.exp((soil == "sand") * (d.coords[:, 0] / 1e5 - 0.5) * 2))
    terms = pd.DataFrame({"soil": soil, "x": d.x[:, 0]})
    p_values = core.variation_test(d.coords, y, terms, exposure=d.exposure).p_values
    assert list(p_values.index) == ["soil", "x"] and p_values["soil"] < 1e-3 < p_values["x"]


def test_too_few_features_for_a_score_test():
    d = draw(0, "none", count=11)
    with pytest.raises(core.FitError, match="at least 12 features"):
        core.variation_test(*d.arguments)
