"""Places, distances, kernels, and the one way to ask who is near whom."""

from .space import METRES_PER_DEGREE, unwrapped

__all__ = ["METRES_PER_DEGREE", "unwrapped"]
