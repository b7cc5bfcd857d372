"""From a recording to models of the plant, with their uncertainty."""
