"""Checked columns, terms and the design, and the guards on values and places."""

from .columns import MISSING, Rows
from .odd_places import FAILED_GEOCODE, failed_geocodes, main_body

__all__ = ["FAILED_GEOCODE", "MISSING", "Rows", "failed_geocodes", "main_body"]
