"""The learner's side of a live fleet: probe, learn, deploy and watch."""
