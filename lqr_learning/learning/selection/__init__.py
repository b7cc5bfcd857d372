"""The table of candidates, and the choice of the one to hand out."""
