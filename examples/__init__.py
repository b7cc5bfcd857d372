"""Fleets in simulators that others wrote, learned live by the ordinary nodes."""
