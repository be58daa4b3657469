"""The report and the log summary of the variability tests."""

from __future__ import annotations

import math

from ...core import Variability
from ..reading.layer import Features
from ..shared.compat import tr
from ..shared.run import Run
from . import regression
from .page import fixed, p_is, probability, show


def _recommendation(result: Variability) -> str:
    local, held = (
        ", ".join(fields) or tr("none") for fields in (result.local_fields, result.global_fields)
    )
    text = tr("Recommended model, with a local intercept. Local: {}. Global: {}. AICc {}.")
    return text.format(local, held, fixed(result.recommended.aicc))


def log_summary(run: Run, result: Variability) -> None:
    for row in result.table.itertuples():
        text = tr("{}: {} (AICc difference {}, Monte Carlo p {})")
        run.feedback.pushInfo(
            text.format(row.term, row.verdict, fixed(row.aicc_diff), probability(row.mc_p))
        )
    run.feedback.pushInfo(_recommendation(result))


def write_report(run: Run, result: Variability, layer: Features) -> None:
    full, test = result.full, result.monte_carlo
    page = regression.begin(run, full, layer)

    def bandwidth(value: float) -> str:
        return full.options.describe(value) if math.isfinite(value) else "–"

    page.heading(tr("Which coefficients vary"))
    page.text(_recommendation(result))
    page.table(
        [
            tr("Term"),
            tr("AICc if global"),
            tr("Difference"),
            tr("SD of coefficient"),
            tr("Monte Carlo p"),
            tr("Verdict"),
        ],
        (
            [
                r.term,
                fixed(r.aicc_global),
                fixed(r.aicc_diff),
                show(r.sd),
                probability(r.mc_p),
                r.verdict,
            ]
            for r in result.table.itertuples()
        ),
        words=(0, 5),
    )
    page.text(
        tr(
            "The difference is from the model with all these terms local. Above 2 the term "
            "varies, below -2 it is better held constant, and in between there is no evidence. "
            "The stepwise selection makes a term global whenever that lowers AICc at all."
        )
    )
    page.heading(tr("Model comparison"))
    page.table(
        [
            tr("Model"),
            tr("Local terms"),
            tr("Bandwidth"),
            tr("Deviance"),
            "K",
            tr("AICc"),
            tr("Less recommended"),
        ],
        (
            [
                r.model + (tr(" (recommended)") if r.recommended else ""),
                r.local or "–",
                bandwidth(r.bandwidth),
                *map(fixed, (r.deviance, r.parameters, r.aicc, r.aicc_diff)),
            ]
            for r in result.models.itertuples()
        ),
        words=(0, 1),
    )
    if len(test.permuted):
        page.heading(tr("Monte Carlo test"))
        text = tr(
            "Rows were shuffled among the locations {} times, and each time refitted with the "
            "observed data's bandwidth, {}. A bandwidth that a search chose favours the observed "
            "data, so the p-values are then somewhat too small. The test asks whether location "
            "matters at all, so one varying term can blur the result for another."
        )
        page.text(text.format(len(test.permuted), bandwidth(test.bandwidth)))
        if page.charts:
            for term in full.local_terms:
                picture = page.charts.histogram(
                    test.permuted[term].to_numpy(),
                    test.observed[term],
                    tr("SD of the local coefficient"),
                )
                page.figure(f"{term}: {p_is(test.p_values[term])}", picture)
    regression.add_global_model(page, full)
    regression.add_curve(page, full)
    page.write()
