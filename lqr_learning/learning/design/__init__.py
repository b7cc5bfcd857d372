"""Step 2: from a model to candidate laws on the graph."""
