"""What a regression found, in words. They rest on the robust fields and the score tests."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...core import Fit
from ...core.engine import NO_EVIDENCE
from ...core.wording import p_is
from ..shared.compat import tr
from ..shared.run import Run
from .compass import Compass
from .page import Finding, effect, level, listed, show, span
from .term_summary import measure


def contrast(row: Any) -> str:
    """What the effect in a row of `Fit.term_summary` or of a disease map's covariates compares."""
    if row.reference or row.level:
        return tr("'{}' against '{}'").format(row.level, row.reference)
    return tr("a rise of {} (1 SD)").format(show(row.sd, 3))


def aicc_caveat(fit: Fit, varying: list[str]) -> list[str]:
    """Reconciles the warning that the global model is as good with the score test."""
    if not (varying and fit.global_model.aicc <= fit.aicc + NO_EVIDENCE):
        return []
    text = tr(
        "The warning that the global model is as good rests on AICc, which judges all local "
        "terms together and is not a calibrated test. The score test takes one effect at a time, "
        "and finds variation for {}. Trust that it varies, but not the details of its map."
    )
    return [text.format(listed(varying))]


def outlier_caveat(labels: tuple) -> list[str]:
    text = tr(
        "Some features are far out of line with the rest, and were allowed noise of their own. "
        "Check their data: feature {}."
    )
    return [text.format(listed(labels))] if labels else []


class Findings:
    """The findings of one fit. They use the score tests if the run has made them.

    Attributes:
        robust: the robust fields, if they were asked for and could be made.
        table, rows: `Fit.term_summary` by term, and its covariates' rows.
        significance: (n, terms) the marks that the findings count.
    """

    def __init__(self, run: Run, fit: Fit, robust: bool | None = None) -> None:
        self.run, self.fit, self.alpha = run, fit, fit.options.alpha
        self.asked = run.flag("ROBUST") if robust is None else robust
        found = fit.robust(run.progress(0, 0)) if self.asked else None
        self.robust = found if found and found.available else None
        self.table = fit.term_summary(self.asked, test=False).set_index("term", drop=False)
        self.rows = list(self.table.itertuples())[1:]
        self.significance = self.robust.significance if self.robust else fit.significance
        self.neutral = 1.0 if fit.ratio else 0.0

    @cached_property
    def compass(self) -> Compass:
        return Compass(self.fit.coords, self.fit.options.geographic)

    @cached_property
    def effects(self) -> pd.DataFrame:
        return self.fit.effects()

    def fields(self, test: str) -> list[str]:
        """The covariates whose `score_p` or `time_p` is significant."""
        return list(dict.fromkeys(self.table.field[self.table[test] < self.alpha]))

    @cached_property
    def varying(self) -> list[str]:
        return list(dict.fromkeys(self.fields("score_p") + self.fields("time_p")))

    def overall(self, row: Any) -> tuple[float, float, float]:
        """The effect and its interval: a global term's own, or else the global model's."""
        if row.scope == "global":
            return row.local_med, row.held_lo, row.held_hi
        return row.effect, row.effect_lo, row.effect_hi

    def _is_clear(self, row: Any) -> bool:
        _, low, high = self.overall(row)
        return bool(low > self.neutral or high < self.neutral)

    def _matters(self, row: Any) -> bool:
        marked = row.scope == "local" and row.share_pos + row.share_neg > 0
        return self._is_clear(row) or marked or row.field in self.varying

    def _link(self, row: Any) -> str:
        if not self._is_clear(row):
            if row.score_p < self.alpha:
                return tr("is linked with {} in parts of the map")
            if row.time_p < self.alpha:
                return tr("is linked with {} at some times")
            return tr("shows local signs of a link with {}")
        if row.level:
            return tr("differs by {}")
        higher = self.overall(row)[0] > self.neutral
        text = tr("is higher with more {}") if higher else tr("is lower with more {}")
        reversed_ = (row.share_neg if higher else row.share_pos) > 0
        return text + tr(" on average, but not everywhere") * reversed_

    def _outcome(self) -> str:
        text = tr("The chance of {}") if self.fit.ratio else tr("The value of {}")
        if self.fit.traits.counts:
            text = tr("The rate of {}") if self.run.text("EXPOSURE") else tr("The count of {}")
        return text.format(self.run.text("RESPONSE"))

    def lead(self) -> str:
        if not self.rows:
            return tr("There are no covariates, so only the baseline is mapped.")
        groups: dict[str, list[str]] = {}
        for row in filter(self._matters, self.rows):
            groups.setdefault(self._link(row), []).append(row.field if row.level else row.term)
        links = [link.format(listed(dict.fromkeys(names))) for link, names in groups.items()]
        text = f"{self._outcome()} {'; '.join(links)}."
        if not links:
            text = tr("No covariate shows a clear link with {}.").format(self.run.text("RESPONSE"))
        parts = [text if self.robust else tr("By the textbook tests only: {}").format(text)]
        for test, some, none in (
            (
                "score_p",
                tr("The effect varies over the map for {}."),
                tr("No effect is shown to vary over the map."),
            ),
            (
                "time_p",
                tr("The effect changes over time for {}."),
                tr("No effect is shown to change over time."),
            ),
        ):
            if self.table[test].notna().any():
                parts.append(some.format(listed(self.fields(test))) if self.fields(test) else none)
        if self.fit.times is not None:
            parts.append(tr("A feature here is one place at one time."))
        return " ".join(parts)

    def each(self) -> list[Finding]:
        """A finding for each covariate's term, or for the baseline if there are none."""
        if not self.rows:
            values = self.fit.baseline - self.fit.baseline.median()
            ends = values.quantile([0, 1])
            text = tr("Against the median place, the {} runs from {}. That is not tested. {}")
            ends = span(*(np.exp(ends) if self.fit.ratio else ends))
            text = text.format(measure(self.fit).lower(), ends, self._extremes(values.to_numpy()))
            return [(tr("Baseline"), text.strip())]
        return [
            (row.term, " ".join(filter(None, [self._size(row), self._where(row), self._vary(row)])))
            for row in sorted(self.rows, key=lambda row: not self._matters(row))
        ]

    def _size(self, row: Any) -> str:
        value, low, high = self.overall(row)
        numbers = tr("{} {}, {} interval {}").format(
            measure(self.fit).lower(), effect(value), level(self.alpha), span(low, high)
        )
        if self._is_clear(row):
            text = tr("Overall, {} goes with {} ({}).")
            return text.format(contrast(row), self._change(value), numbers)
        return tr("No clear overall effect of {} ({}).").format(contrast(row), numbers)

    def _change(self, value: float) -> str:
        way = tr("higher") if value > self.neutral else tr("lower")
        if not self.fit.ratio:
            return tr("{} {} by {}").format(self.run.text("RESPONSE"), way, effect(abs(value)))
        outcome = tr("a rate") if self.run.text("EXPOSURE") else tr("a count")
        outcome = outcome if self.fit.traits.counts else tr("odds")
        if value >= 2:
            return tr("{} {} times as high").format(outcome, show(value, 3))
        return f"{outcome} {abs(value - 1):.1%} {way}"

    def _where(self, row: Any) -> str:
        if row.scope == "global":
            if row.share_pos + row.share_neg > 0 and not self._is_clear(row):
                return tr(
                    "It is borderline: the layer marks it as significant, but the interval also "
                    "allows for an effect that is not quite constant."
                )
            return ""
        signs = self.significance[row.term]
        parts = [
            text.format(self.compass.count((signs == sign).to_numpy(), signs.count()))
            for sign, text in ((1, tr("positive at {}")), (-1, tr("negative at {}")))
            if (signs == sign).any()
        ]
        if parts:
            return tr("Locally it is significantly {}.").format(tr(", and ").join(parts))
        return tr("No single place has enough evidence by itself.")

    def _vary(self, row: Any) -> str:
        if math.isnan(row.score_p):
            untested = tr("Whether it varies was not tested.")
            return untested if self.run.wants("REPORT") else tr("A report tests whether it varies.")
        local, changes = row.scope == "local", row.time_p < self.alpha
        if row.score_p >= self.alpha:
            parts = [tr("There is no evidence that it varies over the map ({}).")]
        else:
            parts = [tr("It varies over the map ({}).")]
        parts[0] = parts[0].format(p_is(row.score_p))
        if local and row.score_p < self.alpha:
            parts.append(tr("Local values run from {}.").format(span(row.local_min, row.local_max)))
            parts.append(self._extremes(self.effects[row.term].to_numpy()))
        if not math.isnan(row.time_p):
            text = tr("There is no evidence of change over time ({}).")
            text = tr("It changes over time ({}).") if changes else text
            parts.append(text.format(p_is(row.time_p)))
        return " ".join(filter(None, parts))

    def _extremes(self, values: Any) -> str:
        low, high = pd.Series(values).quantile([0.1, 0.9])
        regions = self.compass.region(values >= high), self.compass.region(values <= low)
        texts = tr("the highest are in {}"), tr("the lowest are in {}")
        text = ", ".join(t.format(region) for t, region in zip(texts, regions) if region)
        return f"{text.capitalize()}." if text else ""

    def doubts(self) -> list[str]:
        """What to distrust, beyond the run's warnings."""
        texts, varying = aicc_caveat(self.fit, self.varying), self.varying
        if self.rows and not self.robust:
            text = tr(
                "These intervals and marks are the textbook ones, which claim too much on real "
                "data: they often mark areas for a covariate that has no effect. Do not publish "
                "them as they stand."
            )
            cure = "" if self.asked else tr(" Run again with the robust fields on (ROBUST).")
            texts.insert(0, text + cure)
        tested = [row for row in self.rows if not math.isnan(row.score_p)]
        flat = [r.field for r in tested if r.scope == "local" and r.field not in varying]
        held = [r.field for r in tested if r.scope == "global" and r.field in varying]
        if flat:
            text = tr(
                "Do not interpret the pattern in the local effects of {}: it may be noise. Such "
                "a covariate is better made global."
            )
            texts.append(text.format(listed(dict.fromkeys(flat))))
        if held:
            text = tr(
                "This model holds {} constant, although the effect varies. One number is then "
                "only an average: make it local."
            )
            texts.append(text.format(listed(dict.fromkeys(held))))
        return texts + outlier_caveat(self.robust.outliers if self.robust else ())
