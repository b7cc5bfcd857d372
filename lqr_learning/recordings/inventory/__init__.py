"""What a recording holds, and a first fleet file for it."""
