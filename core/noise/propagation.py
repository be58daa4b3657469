"""What the noise does to estimates: their errors, critical values, and bias from smoothing.

Every model is, to first order, a linear function of the errors ε in the working response. An
estimate with the row g has the variance gΣgᵀ. For the slope of term j, Σ leaves out that slope's
own variation, which is signal, and gains qqᵀ, where q is what the other terms' squares add.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Protocol

import numpy as np
from scipy.special import stdtrit

from ..engine.response import Push
from ..job import Job
from ..windows.space import Space
from .fields import Field, root_of
from .layout import Pattern
from .model import Noise

#: Draws for a critical value, and for a variance where that is not computed exactly.
DRAWS, _VARIANCE_DRAWS = 999, 384
_LARGE_DRAWS = 499
_BATCH_ELEMENTS = 12_000_000


class Response(Protocol):
    """How a model's estimates at some targets respond to errors in the working response."""

    def push(self, pushes: Sequence[Push], job: Job) -> list[np.ndarray]:
        """For each push, the (targets, S) changes in its contrast. NaN where a fit failed."""

    def spread(
        self, variances: np.ndarray, contrasts: Sequence[np.ndarray], job: Job
    ) -> list[np.ndarray]:
        """Each contrast's (targets,) variance under independent errors of these variances."""


@dataclass(frozen=True)
class Spread:
    """For standardised slopes. The last row of each is for the global model.

    Attributes:
        variance, bias: (targets + 1, p) from the noise, and the expected squared bias.
    """

    variance: np.ndarray
    bias: np.ndarray


class Propagator:
    """Pushes one layer's noise through models.

    Args:
        sampling: (n,) the variance from sampling, at the model's own fitted values.
        units: (p, P) the contrast that picks each term among the fitted coefficients.
        whole: (p, n) the rows g of the global model's slopes.
    """

    def __init__(
        self, noise: Noise, sampling: np.ndarray, units: np.ndarray, whole: np.ndarray, seed: int
    ) -> None:
        self.noise, self.units, self.whole, self.seed = noise, units, whole, int(seed)
        self.alone = np.array([c.pattern is None for c in noise.components])
        own = noise.loads[:, self.alone] ** 2 @ noise.theta[self.alone]
        self.independent = sampling + noise.outlying + own
        #: The pattern of each correlated component that is not zero.
        self.active = {
            c: component.pattern
            for c, component in enumerate(noise.components)
            if component.pattern is not None and noise.theta[c] > 0
        }
        terms = [noise.components[c].term for c in self.active]
        #: The components of each slope's own variation.
        self.own = [[c for c, t in zip(self.active, terms) if t == j] for j in range(len(units))]
        curves = noise.trend.curves(noise.trend.x)
        self.leaks = curves.sum(axis=1, keepdims=True) - curves
        self._fields: dict[Pattern, Field] = {}

    def quantile(self, alpha: float) -> float:
        """The multiplier of an error in a two-sided interval."""
        return -float(stdtrit(self.noise.freedom, alpha / 2))

    def spread(self, response: Response, targets: Space | None, job: Job) -> Spread:
        """At the targets, which are the layer's own rows if None."""
        layout, x = self.noise.layout, self.noise.trend.x
        near = np.arange(len(x)) if targets is None else layout.closest(targets)[0]
        units = list(self.units)
        variance = np.vstack(
            [
                np.reshape(
                    response.spread(self.independent, units, job.part(0, 0.1)), (-1, len(near))
                ).T,
                self.whole**2 @ self.independent,
            ]
        )
        bias = np.zeros_like(variance)
        for j, leak in enumerate(self._leaks(response, job.part(0.1, 0.15))):
            variance[:, j] += np.append(leak, self.whole[j] @ self.leaks[:, j]) ** 2
        for share, errors, slopes, part in self._columns(job.part(0.15, 1)):
            pushes = [(errors[j], units[j]) for j in errors]
            pushes += [(x[:, [j]].astype(slopes[j].dtype) * slopes[j], units[j]) for j in slopes]
            for number, (j, moved) in enumerate(
                zip([*errors, *slopes], response.push(pushes, part))
            ):
                part.tick(1)
                columns = pushes[number][0]
                overall, total = self.whole[j].astype(columns.dtype) @ columns, variance
                if number >= len(errors):
                    moved = moved - slopes[j][near]
                    overall, total = overall - slopes[j].mean(axis=0), bias
                total[:-1, j] += share * np.einsum("ms,ms->m", moved, moved)
                total[-1, j] += share * (overall @ overall)
        return Spread(variance, bias)

    def critical_values(
        self, response: Response, errors: np.ndarray, local: np.ndarray, alpha: float, job: Job
    ) -> np.ndarray:
        """(p,) the |estimate / error| that noise alone exceeds anywhere with probability α.

        Args:
            errors: (targets, p) the standard errors; NaN where there is no estimate.
            local: (p,) which terms vary over the targets.
        """
        single = self.quantile(alpha)
        critical, terms = np.full(len(local), single), np.flatnonzero(local).tolist()
        if not len(terms):
            return critical
        layout = self.noise.layout
        count = int(min(max(DRAWS if layout.dense else _LARGE_DRAWS, 10 / alpha), 20_000))
        leaks = self._leaks(response, job.part(0, 0))
        scales = np.nan_to_num(1 / errors).astype(np.float32)
        back = np.argsort(layout.order)
        maxima = []
        for random, fields, size, part in self._draws(1, count, job):
            alone = random.standard_normal((len(back), size), np.float32).take(back, axis=0)
            alone *= np.sqrt(self.independent, dtype=np.float32)[:, None]
            each = self._errors(fields, part, alone)
            moved = response.push([(each[j], self.units[j]) for j in terms], part)
            signs = random.standard_normal(size, np.float32)
            tops = []
            for j, values in zip(terms, moved):
                part.tick(1)
                values = np.abs(values + leaks[j].astype(np.float32)[:, None] * signs)
                tops.append(np.fmax.reduce(values * scales[:, [j]], axis=0))
            # The errors are themselves estimated.
            freedom = self.noise.freedom
            maxima.append(np.array(tops) / np.sqrt(random.chisquare(freedom, size) / freedom))
        rank = min(int(np.ceil((1 - alpha) * (count + 1))), count) - 1
        critical[terms] = np.maximum(np.sort(np.hstack(maxima), axis=1)[:, rank], single)
        return critical

    def prediction_variance(
        self, response: Response, targets: Space, columns: np.ndarray, x: np.ndarray, job: Job
    ) -> np.ndarray:
        """The mean squared error of linear predictors, against each target's own true one.

        Args:
            columns, x: the targets' fitted columns (m, P), and standardised terms (m, p).
        """
        noise, layout = self.noise, self.noise.layout
        closest = layout.closest(targets)
        loads = noise.loads_at(x, closest[0])
        (variance,) = response.spread(self.independent, [columns], job.part(0, 0.1))
        variance = variance + loads[:, self.alone] ** 2 @ noise.theta[self.alone]
        curve = noise.trend.curves(noise.trend.x).sum(axis=1, keepdims=True)
        (moved,) = response.push([(curve, columns)], job.part(0.1, 0.1))
        variance += (moved[:, 0] - noise.trend.curves(x).sum(axis=1)) ** 2
        shared = {}
        for c, pattern in self.active.items():
            likeness = layout.likeness(pattern, *closest)
            variance += noise.theta[c] * loads[:, c] ** 2 * (1 - likeness**2)
            shared[c] = (loads[:, c] * likeness).astype(np.float32)[:, None]
        count = _VARIANCE_DRAWS * bool(self.active)
        for _, fields, _, part in self._draws(2, count, job.part(0.1, 1), len(targets)):
            (moved,) = response.push([(self._total(fields, part), columns)], part)
            for c, field in fields.items():
                moved = moved - shared[c] * field[closest[0]]
            variance += np.einsum("ms,ms->m", moved, moved) / count
        return variance

    def _leaks(self, response: Response, job: Job) -> list[np.ndarray]:
        moved = response.push([(self.leaks, unit) for unit in self.units], job)
        return [values[:, j] for j, values in enumerate(moved)]

    def _columns(
        self, job: Job
    ) -> Iterator[tuple[float, dict[int, np.ndarray], dict[int, np.ndarray], Job]]:
        """Columns whose products, times a share, add up to the correlated part of Σ.

        Yields:
            The share, each term's errors, the varying slopes, and a stretch of the job.
        """
        noise, terms = self.noise, range(len(self.units))
        if not self.active:
            return
        if not noise.layout.dense:
            for _, fields, _, part in self._draws(0, _VARIANCE_DRAWS, job):
                slopes = {j: _added(fields[c] for c in self.own[j]) for j in terms if self.own[j]}
                yield 1 / _VARIANCE_DRAWS, self._errors(fields, part), slopes, part
            return
        count = len(noise.z)
        group, theta = noise.group(np.arange(count)), np.zeros(len(noise.theta))
        theta[[*self.active]] = noise.theta[[*self.active]]
        steady = [j for j in terms if not self.own[j]]
        if steady:
            yield 1.0, dict.fromkeys(steady, root_of(group.covariance(theta))), {}, job.part(0, 0.2)
        for j in (j for j in terms if self.own[j]):
            rest = theta.copy()
            rest[self.own[j]] = 0.0
            patterns = [self.active[c] for c in self.own[j]]
            matrices = noise.layout.correlations(patterns, group.rows)
            slope = root_of(_added(theta[c] * m for c, m in zip(self.own[j], matrices)))
            errors = {j: root_of(group.covariance(rest))} if rest.any() else {}
            yield (
                1.0,
                errors,
                {j: slope},
                job.part(0.2, 1).part(j / len(terms), (j + 1) / len(terms)),
            )

    def _draws(
        self, stream: int, count: int, job: Job, targets: int = 0
    ) -> Iterator[tuple[np.random.Generator, dict[int, np.ndarray], int, Job]]:
        """Batches of draws of each active component, before its load."""
        noise = self.noise
        members: dict = {}
        for c, pattern in self.active.items():
            members.setdefault(pattern, []).append(c)
        for pattern in members:
            if pattern not in self._fields and count:
                self._fields[pattern] = Field(noise.layout, pattern, job.part(0, 0))
        width = max(_BATCH_ELEMENTS // max(len(noise.z), targets), 2 * len(self.units) + 2, 32)
        sizes = [len(part) for part in np.array_split(range(count), max(-(-count // width), 1))]
        for number, size in enumerate(sizes if count else ()):
            seeds = np.random.SeedSequence([self.seed, stream, number]).spawn(len(members) + 1)
            random, *others = map(np.random.default_rng, seeds)
            part = job.part(number / len(sizes), (number + 1) / len(sizes))
            drawn = part.part(0, 0.3).map(partial(self._draw, size), list(zip(members, others)))
            # Components of one pattern use the same draws, each in another order.
            fields = {}
            for values, group in zip(list(drawn), members.values()):
                for shift, c in enumerate(group):
                    part.tick(0.3)
                    shifted = np.roll(values, shift, 1) if shift else values
                    fields[c] = np.float32(noise.theta[c] ** 0.5) * shifted
            yield random, fields, size, part.part(0.3, 1)

    def _draw(self, size: int, what: tuple[Pattern, np.random.Generator]) -> np.ndarray:
        return self._fields[what[0]].draw(what[1], size)

    def _loaded(self, component: int, field: np.ndarray) -> np.ndarray:
        return self.noise.loads[:, [component]].astype(np.float32) * field

    def _total(
        self, fields: dict[int, np.ndarray], job: Job, start: np.ndarray | None = None
    ) -> np.ndarray:
        total = np.zeros_like(next(iter(fields.values()))) if start is None else start
        for c, field in fields.items():
            job.tick()
            total += self._loaded(c, field)
        return total

    def _errors(
        self, fields: dict[int, np.ndarray], job: Job, alone: np.ndarray | None = None
    ) -> dict[int, np.ndarray]:
        """Each term's errors. Terms whose slopes do not vary share one array."""
        total = self._total(fields, job, alone)

        def without(own: list[int]) -> np.ndarray:
            return total - _added(self._loaded(c, fields[c]) for c in own) if own else total

        return dict(enumerate(job.part(0, 0).map(without, self.own)))


def _added(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return reduce(np.add, arrays)
