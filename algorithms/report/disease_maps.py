"""The reports and log summaries of the disease maps."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ...core import DiseaseMap, SmoothedSmr
from ...core.wording import p_is, probability
from ..reading.layer import Features
from ..shared.compat import tr
from ..shared.run import Run
from . import checks, methods
from .compass import Compass
from .findings import contrast, outlier_caveat
from .page import Finding, Page, effect, level, listed, show, span
from .periods import periods_of
from .references import Methods
from .regression import log_findings

#: The probability at which an area is said to be above or below the threshold.
_SURE = 0.95


def _spread(name: str, smoothed: pd.Series, raw: pd.Series) -> str:
    text = tr("The {} runs from {}, with a median of {}. Unsmoothed, it runs from {}.")
    ranges = span(smoothed.min(), smoothed.max()), span(raw.min(), raw.max())
    return text.format(name, ranges[0], effect(smoothed.median()), ranges[1])


def _signs(above: pd.Series, below: pd.Series, known: pd.Series) -> np.ndarray:
    return np.where(known.notna(), above.to_numpy(float) - below.to_numpy(float), np.nan)


def _sides(signs: np.ndarray, compass: Compass | None, text: str) -> list[Finding]:
    """`text` takes the features, and then the side."""
    total, findings = int(np.isfinite(signs).sum()), []
    for sign, about, side in ((1, tr("High"), tr("above")), (-1, tr("Low"), tr("below"))):
        count = tr("{:,} of {:,} features").format((signs == sign).sum(), total)
        count = compass.count(signs == sign, total) if compass else count
        findings.append((about, text.format(count, side)))
    return findings


def _risk_name(result: DiseaseMap) -> str:
    return tr("rate") if result.is_rate else tr("relative risk")


def _risk_signs(result: DiseaseMap) -> np.ndarray:
    chance = result.values.p_exceed
    return _signs(chance >= _SURE, chance <= 1 - _SURE, chance)


def _risk_findings(result: DiseaseMap, compass: Compass | None) -> tuple[str, list[Finding]]:
    name, alpha = _risk_name(result), result.options.alpha
    text = tr("At {{}}, the {} is {{}} {:g} with a probability of {:.0%} or more.")
    findings = _sides(_risk_signs(result), compass, text.format(name, result.threshold, _SURE))
    for term, row in result.covariates.iterrows():
        step, what = 1.0 if row.level else row.sd, contrast(row)
        limits = row.estimate + ndtri(alpha / 2) * row.se * np.r_[0, 1, -1]
        value, low, high = np.exp(step * limits)
        verdict = tr("A higher risk") if value > 1 else tr("A lower risk")
        verdict = verdict if row.p < alpha else tr("No clear effect")
        text = tr("{} for {} (rate ratio {}, {} interval {}, {}).")
        text = text.format(verdict, what, effect(value), level(alpha), span(low, high), p_is(row.p))
        if not row.level:
            with np.errstate(over="ignore"):
                text += tr(" For one unit the ratio is {}.").format(effect(np.exp(row.estimate)))
        findings.append((str(term), text))
    return _spread(name, result.values.risk, result.values.smr), findings


def log_disease_map(run: Run, result: DiseaseMap) -> None:
    log_findings(run, *_risk_findings(result, None))


def write_disease_map_report(run: Run, result: DiseaseMap, layer: Features) -> None:
    page, values, name = Page(run, layer), result.values, _risk_name(result).capitalize()
    sure = level(result.options.alpha)
    doubts = [
        *outlier_caveat(result.outliers),
        tr(
            "Each probability is for one area, and is not corrected for the number of areas. "
            "Smoothing pulls areas with few cases towards their neighbours, so it can hide a "
            "small, isolated excess."
        ),
    ]
    page.open(*_risk_findings(result, Compass(layer.coords, layer.geographic)), doubts)
    raw = tr("Unsmoothed rate") if result.is_rate else tr("SMR")
    if page.maps:
        maker, centre = page.map_maker(), result.centre
        labels = [tr("below"), tr("uncertain"), tr("above")]
        caption = tr("Against {:g}, with a probability of {:.0%} or more")
        page.figures(
            (name, maker.shades(values.risk.to_numpy(), name, centre, True)),
            (caption.format(result.threshold, _SURE), maker.marks(_risk_signs(result), labels)),
        )
        caption = tr("{}, on a scale of its own").format(raw)
        label = tr("Probability of exceeding {:g}").format(result.threshold)
        page.figures(
            (caption, maker.shades(values.smr.to_numpy(), raw, centre, True)),
            (label, maker.shades(values.p_exceed.to_numpy(), label, 0.5, half=0.5)),
        )
    page.heading(tr("The highest estimates"))
    page.table(
        [tr("Feature"), name, tr("{} interval").format(sure), raw, tr("Probability of exceeding")],
        (
            [
                str(r.Index),
                effect(r.risk),
                span(r.risk_lo, r.risk_hi),
                effect(r.smr),
                _chance(r.p_exceed),
            ]
            for r in values.nlargest(10, "risk").itertuples()
        ),
    )
    page.heading(tr("Scales of variation"))
    page.text(tr("The variance of the log risk beyond any covariates, by who shares it."))
    page.table([tr("Shared by"), tr("Variance")], result.noise[["pattern", "variance"]].to_numpy())
    text = Methods()
    text.say(
        tr(
            "We estimated the {} of {} in {:,} areas with a Poisson mixed model, with the "
            "logarithm of {} as the offset. The log risk had independent and spatially correlated "
            "Gaussian random effects at several scales, and was fitted by penalised "
            "quasi-likelihood (Breslow and Clayton 1993). The {} intervals and the probabilities "
            "of exceeding {:g} use a normal approximation on the log scale."
        ),
        *(_risk_name(result), run.text("RESPONSE"), values.risk.count(), run.text("EXPOSURE")),
        *(sure, result.threshold),
    )
    terms = listed(result.covariates.index, len(result.covariates))
    if terms:
        text.say(tr("The estimates include the effects of {}."), terms)
    settings = [
        (tr("Exposure"), run.text("EXPOSURE")),
        (tr("Covariates"), terms or tr("none")),
        (tr("Threshold"), f"{result.threshold:g}"),
        (tr("Cases over exposure"), show(result.overall)),
    ]
    page.write(text, settings)


def _chance(value: float) -> str:
    return "> 0.999" if value > 0.999 else probability(value)


def write_smr_report(run: Run, result: SmoothedSmr, layer: Features) -> None:
    page, fit, values, centre = Page(run, layer), result.fit, result.values, result.centre
    ratio, sure = tr("SMR") if centre == 1 else tr("rate"), level(fit.options.alpha)
    name = tr("smoothed {}").format(ratio)
    signs = _signs(values.smooth_lo > centre, values.smooth_hi < centre, values.smooth_smr)
    text = tr("At {{}}, the whole {} interval is {{}} {:g}.").format(sure, centre)
    doubt = tr(
        "The intervals assume Poisson noise, are for the window's average, and are not corrected "
        "for the number of areas, so they mark too much. For each area's own risk, use the "
        "disease map (gwpr:diseasemap)."
    )
    findings = _sides(signs, Compass(layer.coords, layer.geographic), text)
    page.open(_spread(name, values.smooth_smr, values.smr), findings, [doubt])
    if page.maps:
        maker, periods = page.map_maker(), periods_of(fit)
        smoothed, raw = tr("Smoothed {}").format(ratio), tr("Unsmoothed {}").format(ratio)
        labels = [tr("below"), tr("holds {:g}").format(centre), tr("above")]
        page.maps_of(
            periods,
            (smoothed, maker.shades(values.smooth_smr.to_numpy(), smoothed, centre, True, periods)),
            (tr("The {} interval").format(sure), maker.marks(signs, labels, periods)),
        )
        picture = maker.shades(values.smr.to_numpy(), raw, centre, True, periods)
        page.figures((tr("{}, on a scale of its own").format(raw), picture))
        if periods:
            course = periods_of(fit, most=100), values.smooth_smr.to_numpy(), smoothed, centre
            page.figures((tr("{} over time").format(smoothed), page.charts.course(*course)))
    checks.add_comparison(page, fit, fit.comparison(run.progress(0, 0)))
    checks.add_bandwidth(page, fit)
    paragraph = Methods()
    text = tr(
        "We mapped the {} at {:,} features as the kernel-weighted sum of {} over that of {} "
        "(Nakaya et al. 2005), with {} gamma intervals (Fay and Feuer 1997)."
    )
    paragraph.say(text, name, fit.features_fitted, run.text("RESPONSE"), run.text("EXPOSURE"), sure)
    methods.describe_windows(paragraph, fit)
    page.write(paragraph, methods.settings(run, fit))
