"""Poses from TF: a `frame` in its `parent`, through any chain of transforms."""
