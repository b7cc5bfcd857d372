"""Estimators of any order, which find the hidden states from the measured ones."""
