"""Printing Markdown tables, and choosing jobs from the command line."""

from __future__ import annotations

import argparse
from typing import Callable


def header(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |")


def run_named(parser: argparse.ArgumentParser, jobs: dict[str, Callable[[], None]]) -> None:
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(jobs)}; by default all")
    names = parser.parse_args().jobs or list(jobs)
    if not set(names) <= set(jobs):
        parser.error(f"choose from {', '.join(jobs)}")
    for name in names:
        jobs[name]()
