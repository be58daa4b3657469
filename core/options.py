"""The options that the regression models share, and the checks of any option."""

from __future__ import annotations

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import Any, Literal, TypedDict, get_args

import numpy as np

from .errors import InputError, UnknownOption
from .job import Progress
from .wording import readable

KernelName = Literal["bisquare", "gaussian", "exponential", "tricube", "boxcar"]
Criterion = Literal["aicc", "aic", "bic", "cv", "placecv", "auto"]
CRITERIA: tuple[str, ...] = get_args(Criterion)


class Keywords(TypedDict, total=False):
    """The attributes of `Options` as keywords, so that editors can complete and check them."""

    kernel: KernelName
    adaptive: bool
    bandwidth: float | None
    criterion: Criterion
    search_min: float | None
    search_max: float | None
    search_step: float | None
    alpha: float
    standardize: bool
    global_intercept: bool
    geographic: bool
    unit: str
    progress: Progress | None
    threads: int | None
    seed: int
    time_bandwidth: float | None
    approximate: bool


@dataclass(frozen=True)
class Options:
    """The options of the regressions. Pass them as `options=Options(...)`, or as keywords.

    Attributes:
        kernel: `bisquare`, `gaussian`, `exponential`, `tricube` or `boxcar`.
        adaptive: the bandwidth is a number of neighbours, not a distance.
        bandwidth: None asks for a search. An infinite distance gives the global model.
        criterion: what the search minimises: `aicc`, `aic`, `bic`, `cv`, or `placecv`, which leaves
            out all the rows of a place. `auto` is `placecv` where places repeat over time, and
            otherwise `aicc`, or `cv` for the stable estimator.
        search_min, search_max: bounds of the search.
        search_step: asks for a plain scan from the lower bound.
        alpha: the significance level, before its correction for multiple testing.
        standardize: report coefficients for z-scored covariates.
        global_intercept: hold the intercept constant.
        geographic: coordinates are longitude and latitude in degrees; distances are in metres.
        unit: the name of the coordinates' unit, for messages.
        progress: `progress(share, message)` is called often; a true result cancels.
        threads: by default one for each core, up to four. Results do not depend on it.
        seed: of every random draw. The same seed gives the same result.
        time_bandwidth: with a `time`, in its units, or in days for dates. None asks for a search,
            and an infinite one pools the periods.
        approximate: above 4,000 features, let wide windows be fitted on a mesh, and a multiscale
            model's errors be estimated from probes. The `notes` say when that happened.
    """

    kernel: KernelName = "bisquare"
    adaptive: bool = True
    bandwidth: float | None = None
    criterion: Criterion = "auto"
    search_min: float | None = None
    search_max: float | None = None
    search_step: float | None = None
    alpha: float = 0.05
    standardize: bool = False
    global_intercept: bool = False
    geographic: bool = False
    unit: str = "map units"
    progress: Progress | None = None
    threads: int | None = None
    seed: int = 0
    time_bandwidth: float | None = None
    approximate: bool = True

    def __post_init__(self) -> None:
        check_choice("kernel", self.kernel, get_args(KernelName))
        check_choice("criterion", self.criterion, CRITERIA)
        for field in fields(self):
            if field.type == "bool":
                check_flag(field.name, getattr(self, field.name))
        check_level(self.alpha)
        check_positive("bandwidth", self.bandwidth, infinite=not self.adaptive)
        check_positive("time bandwidth", self.time_bandwidth, infinite=True)
        check_positive("number of threads", self.threads)
        check_bounds(self.search_min, self.search_max, self.search_step)
        check_seed(self.seed)
        if self.progress is not None and not callable(self.progress):
            raise InputError("`progress` must be a function of the share done and a message.")

    @classmethod
    def of(cls, options: Options | None, keywords: Mapping[str, Any], *own: str) -> Options:
        """`options` with the `keywords` changed. `own` are the calling function's other ones."""
        if options is not None and not isinstance(options, Options):
            raise InputError("`options` must be an Options object. Pass a dict as **keywords.")
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                offered = [*known, *own, "local_terms", "global_terms", "exposure", "time"]
                near = difflib.get_close_matches(name, offered, 1, 0.5)
                cure = f"Did you mean '{near[0]}'?" if near else f"Choose from {', '.join(known)}."
                raise UnknownOption(f"There is no option '{name}' here. {cure}")
        return replace(options or cls(), **keywords)

    def slack(self, score: float, count: int) -> float:
        """The rise in a search's score over `count` rows that is like 2 in AICc."""
        return 2 * score / count if self.criterion == "cv" else 2.0

    def describe(self, bandwidth: float) -> str:
        """A bandwidth with its unit."""
        if self.adaptive:
            return f"{bandwidth:,.0f} neighbours"
        return f"{readable(bandwidth)} {'metres' if self.geographic else self.unit}"


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose one of: {', '.join(choices)}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, (Real, np.bool_)) or value not in (0, 1):
        hint = " For a fixed bandwidth, pass adaptive=False." if name == "adaptive" else ""
        raise InputError(f"The option '{name}' is {value!r}. It must be True or False.{hint}")


def _check_number(name: str, value: Any) -> None:
    if isinstance(value, (bool, str)) or np.ndim(value) or not hasattr(value, "__float__"):
        raise InputError(f"The {name} is {value!r}. Give a number.")


def check_level(alpha: float) -> None:
    _check_number("significance level", alpha)
    if not 0 < alpha < 1:
        raise InputError(f"The significance level is {alpha:g}. It must lie between 0 and 1.")


def check_positive(name: str, value: float | None, infinite: bool = False) -> None:
    if value is None:
        return
    _check_number(name, value)
    if not (value > 0 and (infinite or math.isfinite(value))):
        raise InputError(f"The {name} is {value:g}. Give a positive number, or leave it empty.")


def check_seed(seed: int) -> None:
    _check_number("seed", seed)
    if not 0 <= seed < math.inf or seed != int(seed):
        raise InputError(f"The seed is {seed}. Give a whole number, 0 or more.")


def check_bounds(lower: float | None, upper: float | None, step: float | None) -> None:
    check_positive("search minimum", lower)
    check_positive("search maximum", upper)
    check_positive("search step", step)
    if lower is not None and upper is not None and lower > upper:
        raise InputError(f"The search minimum ({lower:g}) is above the maximum ({upper:g}).")
