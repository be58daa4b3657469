"""Squared distances between batches of points."""

from __future__ import annotations

import numpy as np

from ..blas import matmul
from ..scratch import frame, scratch
from .space import EARTH_RADIUS

#: |a - b|² as |a|² + |b|² - 2ab loses digits when the tile is large beside the bandwidth.
#: Up to this ratio of their squares, at least twelve digits are left.
SAFE_RATIO = 1e3


def squared_chords(
    targets: np.ndarray, sources: np.ndarray, scale: np.ndarray, exact: bool, out: np.ndarray
) -> np.ndarray:
    """Fill `out` with scale · |target - source|².

    Args:
        targets: (tiles, T, d).
        sources: (tiles or 1, M, d).
        scale: (tiles, T).
        exact: subtract coordinates, rather than use one matrix product.
        out: (tiles, T, M).
    """
    dimensions = targets.shape[2]
    across = sources.transpose(0, 2, 1)
    if exact:
        out[...] = 0.0
        with frame:
            gap = scratch(out.shape)
            for axis in range(dimensions):
                np.subtract(targets[:, :, axis, None], across[:, None, axis], out=gap)
                out += np.square(gap, out=gap)
        out *= scale[..., None]
        return out
    origin = targets[:, :1]
    near = targets - origin
    left = np.empty((*scale.shape, dimensions + 2))
    left[..., :dimensions] = -2 * near
    left[..., -2] = 1.0
    left[..., -1] = np.einsum("btd,btd->bt", near, near)
    left *= scale[..., None]
    with frame:
        right = scratch((len(targets), dimensions + 2, out.shape[2]))
        far = np.subtract(across, origin.transpose(0, 2, 1), out=right[:, :dimensions])
        np.einsum("bdm,bdm->bm", far, far, out=right[:, -2])
        right[:, -1] = 1.0
        return matmul(left, right, out=out)


def bend(values: np.ndarray, scale: np.ndarray, longest: float) -> None:
    """Turn scale · chord² into scale · (great-circle distance)², in place.

    Short chords use the series of asin², which is far quicker than the function, to as many
    terms as chords up to `longest` need. Longer ones than that carry no weight.
    """
    x = (longest / EARTH_RADIUS) ** 2
    unit = 1 / (scale[..., None] * EARTH_RADIUS**2)
    if x > 0.01:
        values *= unit / 4
        np.sqrt(np.clip(values, 0.0, 1.0, out=values), out=values)
        np.square(np.arcsin(values, out=values), out=values)
        values *= 4 / unit
        return
    series = [1 / 12, 1 / 90, 1 / 560, 1 / 3150, 1 / 16632]
    count = max(1, sum(term * x ** (power + 1) > 1e-11 for power, term in enumerate(series)))
    with frame:
        factor = np.multiply(values, series[count - 1] * unit**count, out=scratch(values.shape))
        for power in range(count - 1, 0, -1):
            factor += series[power - 1] * unit**power
            factor *= values
        factor += 1.0
        values *= factor


def is_safe(spans: np.ndarray, radii: np.ndarray) -> bool:
    """Whether every tile is small enough, beside its radii, for chords that are not `exact`."""
    return bool((spans**2 <= SAFE_RATIO * radii.min(axis=1) ** 2).all())
