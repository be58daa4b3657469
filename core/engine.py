"""The one local-fitting engine.

Each target i maximises its own weighted likelihood Σⱼ wᵢⱼ ℓⱼ(xⱼβᵢ + offsetⱼ) (Nakaya et al. 2005,
eq. 8). With Aᵢ the Fisher information of the observations under βᵢ:

    Hᵢ = XᵀWᵢAᵢX        cov βᵢ = Hᵢ⁻¹ (XᵀWᵢ²AᵢX) Hᵢ⁻¹        Rᵢⱼ = xᵢHᵢ⁻¹xⱼᵀ wᵢⱼ Aᵢⱼ

One table holds each observation's products xₐx_b. A Newton step for a tile is then one matrix
product for the linear predictors, a few passes over the pairs, and one matrix product with the
table, which gives every gradient and Hessian.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import linalg, newton, verdicts
from .distances import scratch
from .families import Family
from .job import Job
from .windows import Block, Windows

#: The largest last Newton step, for covariates of unit variance. That step is still taken, so
#: the coefficients are good to its square, and standard errors and leverage to about its size.
EXACT = 1e-7
#: Enough to rank bandwidths or to compare permutations.
ROUGH = 1e-4
#: A window counts as separated if the variance of its linear predictors, averaged over the
#: window, exceeds this: a standard error of 10 on the log scale says nothing.
_MAX_VARIANCE = 100.0
_MAX_THETA = 300.0


@dataclass(frozen=True)
class Problem:
    """A local regression.

    Attributes:
        x: (n, p) the design, scaled to about unit variance.
        intercept: whether the first column of `x` is ones.
        offset: (n,) added to the linear predictor, beside the family's own.
        anchor: (p,) coefficients that are sensible everywhere, such as the global model's.
        penalty: the ridge penalty on all columns but the intercept; for linear families.
    """

    family: Family
    x: np.ndarray
    intercept: bool
    offset: np.ndarray
    anchor: np.ndarray
    penalty: float = 0.0


@dataclass(frozen=True)
class Request:
    """How to fit, and what to compute beside coefficients, verdicts and leverage.

    Attributes:
        start: (targets, p) a warm start.
        inference: compute covariances and condition numbers.
        inverse: keep each Hᵢ⁻¹.
        others: (n, q) terms P in the offset. Asks for the sensitivity Hᵢ⁻¹XᵀWᵢAᵢP.
        transpose: also compute Rᵀ(AP), with A the features' own information.
        leave_out: give each feature's own observation no weight.
        strict: raise `WindowFailed` at the first failure.
    """

    tolerance: float = EXACT
    start: np.ndarray | None = None
    inference: bool = False
    inverse: bool = False
    others: np.ndarray | None = None
    transpose: bool = False
    leave_out: bool = False
    strict: bool = False


@dataclass
class LocalFit:
    """Results by target, NaN where the verdict is not OK. Those not asked for are empty."""

    beta: np.ndarray  # (m, p)
    verdict: np.ndarray  # (m,)
    leverage: np.ndarray  # (m,) if the targets are the observations
    inverse: np.ndarray  # (m, p, p)
    covariance: np.ndarray  # (m, p, p) for unit dispersion
    condition: np.ndarray  # (m,)
    sensitivity: np.ndarray  # (m, p, q)
    transposed: np.ndarray  # (n, q)

    @property
    def ok(self) -> np.ndarray:
        return self.verdict == verdicts.OK


def fit_local(problem: Problem, windows: Windows, request: Request, job: Job) -> LocalFit:
    """Fit the problem in every window."""
    own = windows.targets is windows.sources and not request.leave_out
    engine = _Engine(problem, request, len(windows.targets), own)
    for share in windows.map(engine.fit, job):
        if share is not None:
            columns, values = share
            engine.out.transposed[columns] += values
    return engine.out


def fit_everywhere(problem: Problem) -> LocalFit:
    """Fit the problem once with equal weights: the ordinary generalised linear model."""
    engine = _Engine(problem, Request(tolerance=1e-10, inference=True), 1, own=False)
    engine.fit(Block.everything(len(problem.x)))
    return engine.out


class _Engine:
    """Holds the table and the results. Threads call `fit` on blocks with different targets."""

    def __init__(self, problem: Problem, request: Request, targets: int, own: bool) -> None:
        self.problem, self.request, self.own = problem, request, own
        self.family = family = problem.family
        x = problem.x
        count, size = x.shape
        # The products always include a column of ones, so they start with 1 and the terms.
        self.skip = 0 if problem.intercept else 1
        full = x if problem.intercept else np.column_stack([np.ones(count), x])
        self.index = linalg.product_index(full.shape[1])[self.skip :, self.skip :]
        self.terms = slice(self.skip, self.skip + size)
        self.offset = problem.offset + family.offset
        self.extremes = np.abs(x).max(axis=0), self.offset.max()
        self.table, self.parts = self._table(linalg.products(full))
        # A linear family keeps its weights in the table, not in the pairs.
        self.prior = family.size if family.linear else np.ones(count)
        self.pair_size = family.pair_size
        others = 0 if request.others is None else request.others.shape[1]
        if request.others is not None:
            crossed = x[:, :, None] * request.others[:, None, :]
            self.crossed = crossed.reshape(count, -1) * self.prior[:, None]
        self.out = LocalFit(
            beta=np.empty((targets, size)),
            verdict=np.empty(targets, np.int16),
            leverage=np.empty(targets * own),
            inverse=np.empty((targets * request.inverse, size, size)),
            covariance=np.empty((targets * request.inference, size, size)),
            condition=np.empty(targets * request.inference),
            sensitivity=np.empty((targets, size, others)),
            transposed=np.zeros((count * request.transpose, others)),
        )

    def _table(self, products: np.ndarray) -> tuple[np.ndarray, dict[str, slice]]:
        """Each observation's row: its offset, its products, and what is summed only once."""
        problem, family, x = self.problem, self.family, self.problem.x
        parts = {"offset": self.offset[:, None], "products": products}
        eta = x @ problem.anchor + problem.offset
        if not family.linear:
            parts["response"] = family.y[:, None] * x
            parts["anchor"] = family.cumulant(eta + family.offset)[:, None]
        if family.linear or self.request.start is None:
            # Least squares on a working response that all windows share needs no pass over
            # the pairs. It is the answer for a linear family, and a close start for the others.
            if not family.linear:
                eta = family.link((family.y + family.mean(eta)) / 2)
            information = family.information(eta)
            residual = eta - problem.offset - x @ problem.anchor
            parts["pilot"] = information[:, None] * products
            parts["pilot_score"] = (information * residual + family.score(eta))[:, None] * x
        edges = np.cumsum([0] + [part.shape[1] for part in parts.values()])
        table = np.empty((len(x), edges[-1]))
        np.concatenate(list(parts.values()), axis=1, out=table)
        return table, {name: slice(a, b) for name, a, b in zip(parts, edges, edges[1:])}

    def fit(self, block: Block) -> tuple[np.ndarray, np.ndarray] | None:
        """Fit a block's targets. Returns its share of Rᵀ(AP), if that is asked for."""
        request, family = self.request, self.family
        if request.leave_out:
            block = block.without_own()
        rows, table = block.rows.ravel(), block.gather(self.table)
        sums = _sums(block.weights, table)
        moments = sums[self.parts["products"]]
        design = moments[self.index]
        verdict = self._check_design(design, block)
        if family.linear:
            beta, inverse = self._pilot(sums)
            information, products = block.weights, table[..., self.parts["pilot"]]
        else:
            products = table[..., self.parts["products"]]
            beta, inverse, verdict, information = self._climb(block, table, sums, verdict)
            variance = np.einsum("abn,abn->n", inverse, design) / moments[0] * family.event
            vague = ~(variance <= _MAX_VARIANCE) & np.isin(verdict, _UNSURE)
            verdict[vague] = verdicts.SEPARATED
        verdict[(verdict == verdicts.OK) & ~np.isfinite(beta).all(axis=0)] = verdicts.NOT_CONVERGED

        out = self.out
        if self.own:
            x = self.problem.x[rows].T
            eta = np.einsum("an,an->n", x, beta) + self.problem.offset[rows]
            influence = linalg.apply(inverse, x)
            own_information = family.take(rows).information(eta)
            leverage = own_information * np.einsum("an,an->n", influence, x)
            verdict[(verdict == verdicts.OK) & ~(leverage < 1 - 1e-6)] = verdicts.OWN_VALUE
        failed = verdict != verdicts.OK
        if request.strict and failed.any():
            raise verdicts.WindowFailed(int(verdict[failed][0]), int(rows[failed][0]))
        beta[:, failed] = inverse[:, :, failed] = np.nan
        out.beta[rows], out.verdict[rows] = beta.T, verdict
        if self.own:
            out.leverage[rows] = np.where(failed, np.nan, leverage)
        if request.inverse:
            out.inverse[rows] = inverse.transpose(2, 0, 1)

        share = None
        if request.others is not None:
            crossed = _sums(information, block.gather(self.crossed, "crossed"))
            crossed = crossed.reshape(len(beta), -1, len(rows))
            out.sensitivity[rows] = linalg.multiply(inverse, crossed).transpose(2, 0, 1)
            if request.transpose:
                load = own_information[:, None] * request.others[rows]
                share = self._transposed(block, table, information, influence, load, failed)
        if request.inference:
            covariance = self._sandwich(block, table, information, products, inverse)
            out.covariance[rows] = covariance.transpose(2, 0, 1)
            out.condition[rows] = np.where(failed, np.nan, linalg.condition_numbers(design))
        return share

    def _sandwich(
        self,
        block: Block,
        table: np.ndarray,
        information: np.ndarray,
        products: np.ndarray,
        inverse: np.ndarray,
    ) -> np.ndarray:
        """H⁻¹ (XᵀW²AX) H⁻¹, as (p, p, N)."""
        squared = np.multiply(information, block.weights, out=scratch("pairs", information.shape))
        filling = _sums(squared, products)[self.index]
        covariance = linalg.multiply(linalg.multiply(inverse, filling), inverse)
        # A term that only faintly weighted observations determine is lost to rounding in the
        # filling, where those weights are squared. Such windows are summed again, term by term.
        bound = linalg.apply(np.abs(inverse), np.sqrt(np.einsum("aan->an", filling))) ** 2
        unsure = (bound > 1e7 * np.einsum("aan->an", covariance)).any(axis=0)
        tiles, places = np.divmod(np.flatnonzero(unsure), block.rows.shape[1])
        for tile in np.unique(tiles):
            source, chosen = tile % len(table), places[tiles == tile]
            targets = tile * block.rows.shape[1] + chosen
            x = table[source, :, self.parts["products"]][:, self.terms]
            effects = inverse[:, :, targets].transpose(2, 0, 1) @ x.T
            weights = squared[tile, chosen] * self.prior[block.columns[source]]
            summed = effects * weights[:, None] @ effects.transpose(0, 2, 1)
            covariance[:, :, targets] = summed.transpose(1, 2, 0)
        return covariance

    def _penalised(self, matrices: np.ndarray) -> np.ndarray:
        if self.problem.penalty:
            slopes = np.arange(1 - self.skip, len(matrices))
            matrices[slopes, slopes] += self.problem.penalty
        return matrices

    def _check_design(self, design: np.ndarray, block: Block) -> np.ndarray:
        """Judge each window's covariates, before the response has any say."""
        weak = linalg.invert(design)[1] <= linalg.SINGULAR
        singular = weak.any(axis=0)
        verdict = np.where(singular, verdicts.COLLINEAR + weak.argmax(axis=0), verdicts.OK)
        if singular.any():
            weights = block.weights.reshape(len(verdict), -1)[singular]
            few = np.count_nonzero(weights > 1e-8, axis=1) < len(design)
            verdict[np.flatnonzero(singular)[few]] = verdicts.FEW_NEIGHBOURS
        return verdict

    def _pilot(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        inverse, _ = linalg.invert(self._penalised(sums[self.parts["pilot"]][self.index]))
        pull = problem.penalty * problem.anchor
        pull[: 1 - self.skip] = 0.0
        step = linalg.apply(inverse, sums[self.parts["pilot_score"]] - pull[:, None])
        return problem.anchor[:, None] + step, inverse

    def _theta(self, beta: np.ndarray, across: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Every pair's linear predictor, from (tiles, T, p) coefficients.

        `across` is the transposed head of the table: the offset, the ones and the terms.
        """
        padded = np.zeros((*beta.shape[:2], 1 + self.terms.stop))
        padded[..., 0] = 1.0
        padded[..., 1 + self.skip :] = beta
        np.matmul(padded, across, out=out)
        # An overflow would spoil the sums even where the weight is zero.
        if not (np.abs(beta) @ self.extremes[0]).max() + self.extremes[1] < _MAX_THETA:
            np.minimum(out, _MAX_THETA, out=out)
        return out

    def _climb(
        self, block: Block, table: np.ndarray, sums: np.ndarray, verdict: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Maximise the likelihoods. Also returns each pair's weighted information."""
        family, request = self.family, self.request
        shape, part = block.weights.shape, self.parts["products"]
        response = sums[self.parts["response"]]
        if self.problem.intercept:
            verdict[(verdict == verdicts.OK) & (response[0] <= 0)] = verdicts.NO_EVENTS
        sizes = self.pair_size[block.columns][:, None]
        across = scratch("across", (len(table), 1 + self.terms.stop, shape[2]))
        across[...] = table[..., : across.shape[1]].transpose(0, 2, 1)
        curvature = scratch("curvature", shape)
        totals = np.empty(shape[:2])
        firsts = np.empty((*shape[:2], len(response)))
        seconds = np.empty((*shape[:2], part.stop - part.start))
        everyone = True

        def evaluate(beta: np.ndarray, active: np.ndarray) -> tuple[np.ndarray, ...]:
            nonlocal everyone
            busy = np.flatnonzero(active.reshape(shape[:2]).any(axis=1))
            few = not everyone and len(busy) <= shape[0] / 2
            everyone = False
            stacked = beta.T.reshape(*shape[:2], -1)
            for tiles in [slice(tile, tile + 1) for tile in busy] if few else [slice(None)]:
                shared = tiles if len(table) > 1 else slice(None)
                theta = self._theta(stacked[tiles], across[shared], curvature[tiles])
                total, first, second = family.pair_terms(theta, block.weights[tiles], sizes[shared])
                products = table[shared][..., part]
                seconds[tiles] = linalg.sum_pairs(second, products)
                if total is None:
                    totals[tiles], firsts[tiles] = (
                        seconds[tiles, :, 0],
                        seconds[tiles, :, self.terms],
                    )
                else:
                    totals[tiles] = total
                    firsts[tiles] = linalg.sum_pairs(first, products[..., self.terms])
            height = np.einsum("an,an->n", beta, response) - totals.ravel()
            return height, response - _by_column(firsts), _by_column(seconds)[self.index]

        anchor = self.problem.anchor
        start = (
            self._pilot(sums)[0] if request.start is None else request.start[block.rows.ravel()].T
        )
        height = anchor @ response - sums[self.parts["anchor"]][0]
        top = newton.maximise(evaluate, start, anchor[:, None], height, verdict, request.tolerance)
        if family.canonical:
            return top.beta, top.inverse, top.verdict, curvature
        theta = self._theta(top.beta.T.reshape(*shape[:2], -1), across, curvature)
        information = family.pair_information(theta, block.weights)
        inverse, _ = linalg.invert(_sums(information, table[..., part])[self.index])
        return top.beta, inverse, top.verdict, information

    def _transposed(
        self,
        block: Block,
        table: np.ndarray,
        information: np.ndarray,
        influence: np.ndarray,
        load: np.ndarray,
        failed: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Σᵢ Rᵢⱼ loadᵢ over the block's targets, for each observation j that it sees."""
        tiles = block.rows.shape
        unused = failed.reshape(tiles).copy()
        unused[:, 1:] |= block.rows[:, 1:] == block.rows[:, :-1]
        x = table[..., self.parts["products"]][..., self.terms]
        hat = scratch("spare", information.shape)
        np.matmul(influence.T.reshape(*tiles, -1).copy(), x.transpose(0, 2, 1), out=hat)
        hat *= information
        load = load.reshape(*tiles, -1)
        hat[unused] = load[unused] = 0.0
        values = (load.transpose(0, 2, 1) @ hat).transpose(1, 0, 2).reshape(load.shape[2], -1)
        columns = np.broadcast_to(block.columns, (tiles[0], hat.shape[2])).ravel()
        seen, where = np.unique(columns, return_inverse=True)
        summed = np.column_stack([np.bincount(where, row) for row in values])
        return seen, summed * self.prior[seen, None]


_UNSURE = (verdicts.OK, verdicts.NOT_CONVERGED)


def _sums(pairs: np.ndarray, table: np.ndarray) -> np.ndarray:
    return _by_column(linalg.sum_pairs(pairs, table))


def _by_column(sums: np.ndarray) -> np.ndarray:
    """(tiles, T, c) to (c, N)."""
    return sums.reshape(-1, sums.shape[2]).T
