"""Running one replicate for each seed."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from typing import Any, Callable

import numpy as np


def replicate(run: Callable[[int], Any], count: int) -> np.ndarray:
    """`run(seed)` for seeds from 0, one process to a core, stacked along the first axis."""
    with ProcessPoolExecutor() as pool:
        return np.array(list(pool.map(run, range(count))), dtype=float)


def overdispersed(mean: np.ndarray, factor: float, random: np.random.Generator) -> np.ndarray:
    """Counts whose variance is `factor` times their mean."""
    return random.poisson(random.gamma(mean / (factor - 1), factor - 1) if factor > 1 else mean)
