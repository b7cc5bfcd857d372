"""Step 1: from a recording to a set of models of the plant, with their uncertainty."""
