"""Faults in recorded data: each is cut out and counted, or named with its time."""
