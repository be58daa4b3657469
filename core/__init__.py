"""The statistics, as a library that needs numpy, scipy and pandas but no QGIS.

The names listed here are the public interface. The modules behind them are not.
"""

from .errors import Cancelled, FitError, GwprError, InputError
from .expansion import fit_expansion
from .grid import Grid
from .multiscale import fit_multiscale
from .options import Options
from .permutation import PermutationTest, permutation_test
from .regression import (
    fit_gaussian,
    fit_logistic,
    fit_negative_binomial,
    fit_poisson,
    fit_stable_poisson,
)
from .results import Estimates, Fit, GlobalModel
from .risk import RiskSurface, fit_risk_surface
from .search import Search
from .smoothing import SmoothedSmr, smooth_smr
from .standardisation import ExpectedCounts, expected_counts
from .variability import Variability, assess_variability

__all__ = [
    "Cancelled",
    "Estimates",
    "ExpectedCounts",
    "Fit",
    "FitError",
    "GlobalModel",
    "Grid",
    "GwprError",
    "InputError",
    "Options",
    "PermutationTest",
    "RiskSurface",
    "Search",
    "SmoothedSmr",
    "Variability",
    "assess_variability",
    "expected_counts",
    "fit_expansion",
    "fit_gaussian",
    "fit_logistic",
    "fit_multiscale",
    "fit_negative_binomial",
    "fit_poisson",
    "fit_risk_surface",
    "fit_stable_poisson",
    "permutation_test",
    "smooth_smr",
]
