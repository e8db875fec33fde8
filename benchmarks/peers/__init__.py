"""Measurements beside the imitation library, which runs in an environment of its own."""
