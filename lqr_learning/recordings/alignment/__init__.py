"""From samples as they came to one time axis."""
