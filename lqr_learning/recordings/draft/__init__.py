"""A first fleet file for a recording, guessed from its names, types and data."""
