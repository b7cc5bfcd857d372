"""Benchmarks. Each module prints Markdown tables, and `python -m benchmarks` runs them all."""

import sys
from pathlib import Path

# The true plants and their reference costs are the tests' own.
sys.path.append(str(Path(__file__).parents[1] / 'test'))
