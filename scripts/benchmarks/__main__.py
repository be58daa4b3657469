from __future__ import annotations

import argparse
import os
import platform
import sys

import numpy as np

from ..tables import header, run_named
from . import engine, layers, peers

ALONE = {
    "engine": engine.variants,
    "scale": engine.scale,
    "bigsearch": engine.big_search,
    "bigrisk": engine.big_risk,
    "floor": engine.floor,
    "qgis": layers.through_qgis,
}
BESIDE_PEERS = {
    "fit": peers.poisson_fits,
    "gaussian": peers.gaussian_fit,
    "search": peers.search,
    "multiscale": peers.multiscale,
    "risk": peers.risk,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="measure.sh benchmarks")
    parser.add_argument("--debian", action="store_true", help="only the jobs that need no peer")
    print(f"Python {platform.python_version()}, numpy {np.__version__}, {os.cpu_count()} cores")
    header("Job", "Time, s", "Compared with, s", "Ratio", "Target", "Note")
    run_named(parser, ALONE if "--debian" in sys.argv else {**BESIDE_PEERS, **ALONE})
