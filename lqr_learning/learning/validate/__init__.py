"""Step 3: the figures that say whether the data supports a candidate, and why not."""
