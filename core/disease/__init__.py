"""Disease mapping."""

from .risk.surface import FEWEST_FOR_CONTOURS
from .standardisation import usual_ratio, widen

__all__ = ["FEWEST_FOR_CONTOURS", "usual_ratio", "widen"]
