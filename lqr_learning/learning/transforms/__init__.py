"""Fleets that are turned into plainer ones to learn on, and whose laws are turned back."""
