"""Whether the data supports a law, and why not."""
