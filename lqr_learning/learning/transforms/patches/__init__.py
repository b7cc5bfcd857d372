"""The default method on overlapping patches of a large fleet, and a check of the whole."""
