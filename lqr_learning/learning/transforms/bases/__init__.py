"""Mobile bases, which are linear in their own frames: odometry, and laws for every heading."""
