"""Demonstrations: one type, a reader per format, and validation."""
