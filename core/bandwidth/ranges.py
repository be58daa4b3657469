"""The windows that some options ask for, and the bandwidths that make sense on a layer."""

from __future__ import annotations

import math

from ..errors import InputError
from ..options import Options
from ..windows.kernels import KERNELS
from ..windows.space import Space
from ..windows.weights import Windows
from ..wording import readable
from .minimiser import Range


def make_windows(
    space: Space,
    options: Options,
    bandwidth: float,
    keep: bool = False,
    wide: bool = False,
    time_bandwidth: float | None = None,
) -> Windows:
    kernel, in_time = KERNELS[options.kernel], time_bandwidth or options.time_bandwidth
    return Windows(space, kernel, bandwidth, options.adaptive, None, keep, wide, in_time)


def most_neighbours(space: Space) -> int:
    """With times, an adaptive bandwidth counts distinct places."""
    return len(space if space.times is None else space.places)


def _fewest_neighbours(space: Space, options: Options, terms: int) -> int:
    # A compact kernel gives the k-th neighbour no weight, and the rest must outnumber the terms.
    repeats = len(space) / most_neighbours(space)
    return max(math.ceil(terms / repeats), 1) + 2 if KERNELS[options.kernel].compact else 2


def check_distance(space: Space, options: Options, distance: float, what: str) -> None:
    """Refuse a distance so short that a typical window would hold one place only."""
    spacing = space.spacing()
    if distance * KERNELS[options.kernel].width < spacing:
        raise InputError(
            f"The {what} of {options.describe(distance)} is too short: neighbouring features "
            f"typically lie {options.describe(spacing)} apart. Give it in that unit, for "
            f"example {readable(10 * spacing).replace(',', '')}."
        )


def check_bandwidth(space: Space, options: Options, bandwidth: float, terms: int) -> None:
    if not options.adaptive:
        check_distance(space, options, bandwidth, "bandwidth")
        return
    fewest = _fewest_neighbours(space, options, terms)
    if not fewest <= bandwidth <= most_neighbours(space) or bandwidth != round(bandwidth):
        raise InputError(
            f"An adaptive bandwidth is a whole number of neighbours, here from {fewest} to "
            f"{most_neighbours(space):,}, but {bandwidth:g} was given. For a distance, choose "
            "the fixed type."
        )


def search_range(space: Space, options: Options, terms: int) -> Range:
    """The user's bounds, completed by the widest ones that make sense."""
    low, high, step = options.search_min, options.search_max, options.search_step
    if options.adaptive:
        fewest = _fewest_neighbours(space, options, terms)
        lower = float(max(math.ceil(low or 0), fewest))
        upper = float(min(math.floor(high or most_neighbours(space)), most_neighbours(space)))
        if lower > upper:
            raise InputError(
                f"The search bounds of an adaptive bandwidth count neighbours, and must overlap "
                f"{fewest} to {most_neighbours(space):,}. For distances, choose the fixed type."
            )
        return Range(lower, upper, integer=True, step=step and max(step, 1.0))
    if high is not None:
        check_distance(space, options, high, "search maximum")
    width = KERNELS[options.kernel].width
    upper = high or max(2.5 * space.diameter / width, low or 0.0)
    lower = space.spacing() / width
    if step:
        lower = math.ceil(lower / step) * step
    return Range(min(low or lower, upper), upper, step=step)
