"""A trained policy standing alone: load, act, evaluate, export; the shipped experts; the metrics."""
