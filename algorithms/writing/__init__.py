"""From results to layers and rasters."""
