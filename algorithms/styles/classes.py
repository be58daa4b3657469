"""Class breaks and colours, shared by the map styles and the report's maps.

The diverging colours are ColorBrewer's RdBu, which colour-blind readers can tell apart.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

BLUES = ("#92c5de", "#4393c3", "#2166ac", "#053061")
REDS = ("#f4a582", "#d6604d", "#b2182b", "#67001f")
MUTED_BLUE, MUTED_RED, NEUTRAL, GREY = "#e4eef4", "#fbece4", "#f7f7f7", "#9a9a9a"
RAMP = (BLUES[2], BLUES[0], NEUTRAL, REDS[0], REDS[2])
SEQUENTIAL = ("#feedde", "#fdbe85", "#fd8d3c", "#e6550d", "#a63603")


@dataclass(frozen=True)
class Band:
    """Values from `low` up to, but not including, `high`."""

    low: float
    high: float
    colour: str


def round_step(rough: float) -> float:
    """The next number up that is 1, 2 or 5 times a power of ten."""
    if not rough > 0:
        return 1.0
    power = 10.0 ** math.floor(math.log10(rough))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * (1 - 1e-12))


def bands_between(breaks: list[float], colours: list[str]) -> list[Band]:
    edges = [-math.inf, *breaks, math.inf]
    return [Band(low, high, colour) for low, high, colour in zip(edges, edges[1:], colours)]


def diverging(values: np.ndarray, centre: float) -> list[Band]:
    """Up to four round classes on each side of `centre`, which is always a break."""
    low, high = np.percentile(values - centre, [2, 98]) if len(values) else (0.0, 0.0)
    step = round_step((max(-low, high) if low * high <= 0 else high - low) / 4)
    inner = range(math.floor(low / step) + 1, math.ceil(high / step))
    below = [m for m in inner if m < 0][-3:]
    above = [m for m in inner if m > 0][:3]
    breaks = [float(f"{centre + multiple * step:.12g}") for multiple in (*below, 0, *above)]
    return bands_between(breaks, [*BLUES[len(below) :: -1], *REDS[: len(above) + 1]])


def symmetric(inner: float, middle: float, outer: float) -> list[Band]:
    """Set breaks round a neutral class, as for t-values and standardised residuals."""
    breaks = [-outer, -middle, -inner, inner, middle, outer]
    return bands_between(breaks, [*BLUES[2::-1], NEUTRAL, *REDS[:3]])


def sequential(values: np.ndarray) -> list[Band]:
    """Quintiles, rounded to three digits."""
    quintiles = np.percentile(values, [20, 40, 60, 80]) if len(values) else values
    return bands_between(sorted({float(f"{q:.3g}") for q in quintiles}), list(SEQUENTIAL))


def reach(values: np.ndarray, centre: float = 0.0) -> float:
    """How far a continuous ramp should run on each side of `centre`, ignoring stray values."""
    known = np.abs(values[np.isfinite(values)] - centre)
    return float(f"{np.percentile(known, 98):.2g}") or 1.0 if len(known) else 1.0
