"""The linear systems that every step works on: one plant, one controller, and their loop."""
