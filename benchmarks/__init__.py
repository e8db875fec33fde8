"""Measurements of speed. Run each from the project's root, on an idle machine: `python -m benchmarks.NAME`."""
