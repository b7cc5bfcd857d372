"""The simulated plant: whole for `simulate`, and agent by agent for the simulator nodes."""
