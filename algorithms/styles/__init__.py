"""Map styles."""
