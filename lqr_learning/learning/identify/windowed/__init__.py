"""The fit of the measured states alone, by regression on tapered windows."""
