"""A numpy without an optimised BLAS, beside a scipy that has one.

Debian's numpy is given the reference BLAS, which is unpacked but not installed. scipy comes from a
wheel, with its own OpenBLAS.
"""

from __future__ import annotations

import os
import subprocess
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np

from ...core import fit_multiscale
from ..synthetic import sample
from .timing import costs, poisson, timed, whole

_FOLDER = Path(__file__).resolve().parents[2] / ".venv" / "plain-blas"
_ROUNDS = 3


def _jobs() -> dict[str, Callable[[], object]]:
    small, middling, large = sample(1000), sample(2000), sample(10_000)
    given = (middling.coords, middling.counts, middling.x, None, middling.exposure)
    return {
        "Fit, n = 10,000, k = 400": partial(poisson, large, 400),
        "Search and fit, n = 2,000": partial(poisson, middling, None),
        "Fit with robust fields, n = 1,000": lambda: poisson(small, 150).robust(),
        "Fit with robust fields, n = 2,000": lambda: poisson(middling, 200).robust(),
        "Multiscale Poisson, n = 2,000": lambda: whole(fit_multiscale(*given)),
    }


def _prepare() -> None:
    run = partial(subprocess.run, check=True, capture_output=True, cwd=_FOLDER)
    _FOLDER.mkdir(parents=True, exist_ok=True)
    run(["/usr/bin/python3", "-m", "venv", "--system-site-packages", "."])
    run(["bin/python", "-m", "pip", "install", "--no-deps", "--ignore-installed", "scipy==1.11.4"])
    run(["apt-get", "download", "libblas3", "liblapack3"])
    for package in _FOLDER.glob("*.deb"):
        run(["dpkg-deb", "-x", package.name, "unpacked"])


def without_blas() -> None:
    if not (_FOLDER / "unpacked").exists():
        _prepare()
    folders = ":".join({str(path.parent) for path in _FOLDER.glob("unpacked/**/*.so.3")})

    def times(**changes: str) -> list[float]:
        command = [str(_FOLDER / "bin" / "python"), "-m", __name__]
        output = subprocess.check_output(command, env={**os.environ, **changes}, text=True)
        return [float(word) for word in output.split()]

    # The two take turns, so that drift touches both alike.
    rounds = [(times(), times(LD_LIBRARY_PATH=folders)) for _ in range(_ROUNDS)]
    for job, with_blas, without in zip(_jobs(), *np.min(rounds, axis=0).tolist()):
        costs(f"{job}, numpy on the reference BLAS", without, with_blas, 1.5, "against OpenBLAS")


if __name__ == "__main__":
    for run in _jobs().values():
        first = timed(run)[0]
        print(first if first > 2 else min(first, timed(run, 2)[0]))
