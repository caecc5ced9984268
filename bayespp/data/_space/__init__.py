"""Points, regions and rasters."""
