"""From a model to the law of least cost on the graph."""
