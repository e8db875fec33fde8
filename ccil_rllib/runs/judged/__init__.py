"""Judging and certifying a run's policy."""
