"""A regression model, whatever its bandwidth, and its global version."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import FitError
from ..families import Family
from ..wording import quoted
from . import criteria, verdicts
from .local_fit import fit_everywhere
from .table import Problem


@dataclass(frozen=True)
class Model:
    """What is to be fitted.

    Attributes:
        family: the response that the engine fits.
        columns: (n, P) the scaled terms, of which the first `local_count` are local.
        intercept: the position of the column of ones.
        anchor: (P,) the global model's coefficients.
        counts: the counts behind a transformed response. Deviance and AICc refer to these.
        penalties: the ridge penalties to choose from. A fit uses the first.
        weighted_cv: cross-validation weights the errors by the prior weights.
    """

    family: Family
    columns: np.ndarray
    local_count: int
    intercept: int
    anchor: np.ndarray
    counts: Family | None = None
    penalties: tuple[float, ...] = (0.0,)
    weighted_cv: bool = False

    @property
    def x(self) -> np.ndarray:
        return self.columns[:, : self.local_count]

    @property
    def z(self) -> np.ndarray:
        return self.columns[:, self.local_count :]

    @property
    def outcome(self) -> Family:
        """The response in the user's terms."""
        return self.counts or self.family

    def problem(self, gamma: np.ndarray) -> Problem:
        """The local part, with the global terms at `gamma` in its offset."""
        anchor = self.anchor[: self.local_count]
        local_intercept = self.intercept == 0
        return Problem(
            self.family, self.x, local_intercept, self.z @ gamma, anchor, self.penalties[0]
        )

    def variants(self) -> list[Model]:
        return [replace(self, penalties=(penalty,)) for penalty in self.penalties]

    def retuned(self, eta: np.ndarray, leverage: np.ndarray) -> tuple[Model, float]:
        """The model with its family retuned to a fit, and the relative change in the variance."""
        family, change = self.family.retuned(eta, leverage)
        return replace(self, family=family), change

    def score(
        self, criterion: str, eta: np.ndarray, leverage: np.ndarray, others: float = 0
    ) -> float:
        """A fit's score, counting `others` parameters beside its leverage. CV is by one step."""
        if criterion == "cv":
            left_out = criteria.left_out_eta(self.family, eta, leverage)
            return criteria.cross_validation(self.family, left_out, self.weighted_cv)
        return criteria.information_criterion(criterion, self.outcome, eta, leverage.sum() + others)


@dataclass(frozen=True)
class GlobalSolution:
    """A model with every coefficient held constant. `model.anchor` is the estimate."""

    model: Model
    covariance: np.ndarray
    eta: np.ndarray
    leverage: np.ndarray


def solve_globally(model: Model, names: tuple[str, ...]) -> GlobalSolution:
    """Fit the ordinary generalised linear model, without any ridge penalty."""
    for _ in range(100):
        beta, covariance = _maximum_likelihood(model, names)
        eta = model.columns @ beta
        spread = np.einsum("na,na->n", model.columns @ covariance, model.columns)
        leverage = model.family.information(eta) * spread
        model = replace(model, anchor=beta)
        retuned, change = model.retuned(eta, leverage)
        if change < 1e-5:
            break
        model = retuned
    return GlobalSolution(model, covariance, eta, leverage)


def _maximum_likelihood(model: Model, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    family = model.family

    def fit(chosen: list[int]) -> tuple[int, np.ndarray, np.ndarray]:
        anchor = np.zeros(len(chosen))
        anchor[0] = family.null_eta()
        x = model.columns.take(chosen, axis=1)
        result = fit_everywhere(Problem(family, x, True, np.zeros(len(x)), anchor))
        return result.verdict[0], result.beta[0], result.covariance[0]

    slopes = [j for j in range(len(names)) if j != model.intercept]
    order = [model.intercept, *slopes]
    verdict, beta, covariance = fit(order)
    if verdict == verdicts.OK:
        back = np.argsort(order)
        return beta[back], covariance[np.ix_(back, back)]

    culprits = [names[j] for j in slopes if fit([i for i in order if i != j])[0] == verdicts.OK]
    subject = quoted(culprits or [names[j] for j in slopes])
    if verdict >= verdicts.COLLINEAR or family.linear:
        raise FitError(f"The terms {subject} are all but collinear. Leave one of them out.")
    raise FitError(
        f"Even the global model has no finite estimate: the terms {subject} separate "
        f"{family.separable}, as when a category has no events. Leave out a term or merge "
        "categories" + (f", or use {family.sturdier}." if family.sturdier else ".")
    )
