"""Fitting a model in given windows."""

from .criteria import CRITERION_LABELS, NO_EVIDENCE

__all__ = ["CRITERION_LABELS", "NO_EVIDENCE"]
