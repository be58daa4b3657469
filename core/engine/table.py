"""A local regression, and the table whose kernel-weighted sums solve it.

The table has a row for each observation, holding its products xₐx_b. One matrix product of a
tile's weights with it therefore gives every gradient and Hessian of that tile.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import linalg
from ..families import Curved, Family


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


class Table:
    """The rows, in `values`, and where each part of a row is.

    Attributes:
        parts: `offset` and `products` come first. The products always include a column of ones,
            so they begin with 1 and the terms. `response` (y·x) and `anchor` (the cumulant there)
            give the likelihood. `pilot` and `pilot_score` give a first guess.
        terms: where the terms are among the products.
        square: (p, p) where each element of XᵀX is among the products.
        prior: (n,) the weights that a linear family keeps in the table, not in the pairs.
        extremes: the largest |x| of each term, and the largest offset.
    """

    def __init__(self, problem: Problem, with_pilot: bool) -> None:
        self.problem = problem
        family, x = problem.family, problem.x
        skip = 0 if problem.intercept else 1
        full = x if problem.intercept else np.column_stack([np.ones(len(x)), x])
        self.terms = slice(skip, full.shape[1])
        self.square = linalg.product_index(full.shape[1])[skip:, skip:]
        self.prior = family.size if family.linear else np.ones(len(x))
        self.curved = curved = family if isinstance(family, Curved) else None
        self.pair_size = curved.pair_size if curved else family.size
        offset = problem.offset + (curved.offset if curved else 0.0)
        self.extremes = np.array([np.abs(column).max() for column in x.T]), offset.max()

        products, anchored = linalg.products(full), x @ problem.anchor
        parts = {"offset": offset[:, None], "products": products}
        if curved:
            parts["response"] = family.y[:, None] * x
            parts["anchor"] = curved.cumulant(anchored + offset)[:, None]
        if with_pilot:
            eta = anchored + problem.offset
            if not family.linear:
                eta = family.link((family.y + family.mean(eta)) / 2)
            information = family.information(eta)
            residual = information * (eta - problem.offset - anchored) + family.score(eta)
            parts["pilot"] = information[:, None] * products
            parts["pilot_score"] = residual[:, None] * x
        edges = np.cumsum([0] + [part.shape[1] for part in parts.values()])
        self.parts = {name: slice(a, b) for name, a, b in zip(parts, edges, edges[1:])}
        self.values = np.empty((len(x), edges[-1]))
        np.concatenate(list(parts.values()), axis=1, out=self.values)

    def padded(self, rows: np.ndarray, part: str) -> np.ndarray:
        """A part of some rows, with the next columns if they make a width that BLAS prefers."""
        start, stop = self.parts[part].start, self.parts[part].stop
        lacking = (start - stop) % 4
        return rows[..., start : stop + lacking * (lacking < 3)]

    def x(self, rows: np.ndarray) -> np.ndarray:
        """The terms, out of some rows of the table."""
        return rows[..., self.parts["products"]][..., self.terms]

    def pilot(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients (p, N) and the inverse Hessians, from the windows' sums (c, N).

        This is least squares on a working response that all windows share, so it needs no pass
        over the pairs. It is the answer for a linear family, and a close start for the others.
        """
        problem = self.problem
        penalties = np.full(len(problem.anchor), problem.penalty)
        penalties[: int(problem.intercept)] = 0.0
        hessian = sums[self.parts["pilot"]][self.square] + np.diag(penalties)[..., None]
        inverse, _ = linalg.invert(hessian)
        score = sums[self.parts["pilot_score"]] - (penalties * problem.anchor)[:, None]
        return problem.anchor[:, None] + linalg.apply(inverse, score), inverse


def by_target(sums: np.ndarray) -> np.ndarray:
    """(tiles, T, c) to (c, N)."""
    return sums.reshape(-1, sums.shape[2]).T


def summed(pairs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The (c, N) sums of a block's rows, with a weight for each pair."""
    return by_target(linalg.sum_pairs(pairs, rows))
