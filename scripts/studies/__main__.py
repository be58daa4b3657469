from __future__ import annotations

import argparse

from ..tables import run_named
from . import regression, risk, stable

STUDIES = {
    "stable": stable.experiment,
    "sparse": stable.sparse_bias,
    "overdispersion": regression.overdispersion,
    "fallback": regression.fallback,
    "permutation": regression.permutation,
    "multiscale": regression.multiscale,
    "risktest": risk.test_size,
    "gam": risk.covariate_effects,
    "selectors": risk.selectors,
}

if __name__ == "__main__":
    run_named(argparse.ArgumentParser(prog="measure.sh studies"), STUDIES)
