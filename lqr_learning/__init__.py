"""Learn distributed feedback gains for coupled machines from their states and inputs."""
