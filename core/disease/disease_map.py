"""A disease map: each area's relative risk under the model of the noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ..data.dataset import Dataset, prepare
from ..data.design import Design
from ..errors import FitError
from ..inference.diagnostics import coefficient_table
from ..inference.summaries import contrasts
from ..job import Job, running
from ..noise.model import layout_of
from ..noise.smoothing import smooth
from ..noise.trend import Trend
from ..options import Keywords, Options, check_positive
from .standardisation import usual_ratio

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FEW_CASES = 1.0


@dataclass(frozen=True)
class DiseaseMap:
    """Smoothed risks.

    Attributes:
        values: for each area `smr` (observed / exposure), `risk`, its interval `risk_lo` and
            `risk_hi`, and `p_exceed`, the probability that the risk is above the `threshold`.
        overall: all cases over all exposure.
        covariates: `estimate`, `se`, `t` and `p` of each term's log rate ratio for one unit; its
            `field`; and a number's standard deviation `sd`, or a category's `level` and
            `reference`.
        noise: the `pattern` and `variance` of each component of the log risk.
        outliers: the labels of the areas that are too unlike their neighbours to be smoothed.
    """

    values: pd.DataFrame
    status: pd.Series
    threshold: float
    overall: float
    covariates: pd.DataFrame
    noise: pd.DataFrame
    outliers: tuple
    options: Options
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def centre(self) -> float:
        """The risk that means no excess: 1, or the overall rate if exposure is a population."""
        return usual_ratio(self.overall)

    @property
    def is_rate(self) -> bool:
        """Whether the exposure is a population rather than an expected count."""
        return self.centre != 1

    def to_frame(self) -> pd.DataFrame:
        """The output fields, with a row for each area."""
        return self.values.assign(status=self.status.to_numpy())


def map_disease(
    coords: Any,
    response: Any,
    exposure: Any,
    covariates: Any = None,
    *,
    threshold: float = 1.0,
    options: Options | None = None,
    **keywords: Unpack[Keywords],
) -> DiseaseMap:
    """Estimate each area's risk, borrowing strength from its neighbours at several scales.

    The log risk is the covariates' effect plus Gaussian random effects, fitted by penalised
    quasi-likelihood (Breslow and Clayton 1993).

    Args:
        coords: (n, 2) the areas' centres.
        response: (n,) the cases.
        exposure: (n,) the expected counts; or populations, which makes the risks rates.
        covariates: (n, p), as the terms of `fit_poisson`.
        threshold: the risk whose exceedance `p_exceed` measures.
        options, keywords: see `Options`. Those of the kernel and the search do not apply.

    Returns:
        The risks, with intervals at the level `alpha`.
    """
    chosen = Options.of(options, keywords, "covariates", "threshold")
    check_positive("threshold", threshold)
    with running(chosen.progress, chosen.threads) as job:
        data = prepare("poisson", coords, response, None, covariates, chosen.geographic, exposure)
        return _map(data, float(threshold), chosen, job)


def _map(data: Dataset, threshold: float, options: Options, job: Job) -> DiseaseMap:
    family, rows = data.family, data.rows
    trend = Trend.of(data, squares=False)
    try:
        noise, eta, variance = smooth(layout_of(data, job), trend, job)
    except FitError as error:
        raise FitError(
            f"The model of the risks cannot be fitted: {str(error).rstrip('.')}. Use more areas "
            "or fewer covariates, or the smoothed SMR (gwpr:smoothedsmr)."
        ) from None
    spread = np.sqrt(variance)
    margin = -special.ndtri(options.alpha / 2) * spread
    values = {
        "smr": family.y / family.size,
        "risk": np.exp(eta),
        "risk_lo": np.exp(eta - margin),
        "risk_hi": np.exp(eta + margin),
        "p_exceed": special.ndtr((eta - np.log(threshold)) / spread),
    }
    design = Design.of(data, (), global_intercept=False, standardize=False)
    scales = design.scales
    table = coefficient_table(
        data.coding.names,
        noise.slopes[1:] / scales,
        noise.covariance.diagonal()[1:] / scales**2,
        np.inf,
    )
    overall = float(family.y.sum() / family.size.sum())
    return DiseaseMap(
        values=pd.DataFrame({k: rows.spread(v) for k, v in values.items()}, rows.index),
        status=pd.Series(rows.status, rows.index, dtype=object),
        threshold=threshold,
        overall=overall,
        covariates=table.join(contrasts(data, design).drop(columns="step")),
        noise=noise.table(data.coding.names).drop(columns="term"),
        outliers=tuple(data.label(row) for row in np.flatnonzero(noise.outlying).tolist()),
        options=replace(options, progress=None),
        warnings=(*data.warnings, *_cautions(data, overall, threshold)),
        notes=tuple(data.coding.notes()),
    )


def _cautions(data: Dataset, overall: float, threshold: float) -> list[str]:
    texts = []
    if not 0.2 < threshold / overall < 5:
        texts.append(
            f"The threshold is {threshold:g}, but cases over exposure are {overall:.3g} overall, "
            "so p_exceed says little. If the exposure is a population, the risks are rates: give "
            f"the threshold as a rate too, such as {overall:.3g}."
        )
    if data.family.y.mean() < _FEW_CASES:
        texts.append(
            f"The mean count is {data.family.y.mean():.2g}. So few cases say little about single "
            "areas: the map is smoother than the truth, and its intervals are approximate. Merge "
            "areas or years if you can."
        )
    return texts
