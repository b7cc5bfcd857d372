"""Columns of any format: their names, numbers and times, and the signals of a fleet in them."""
