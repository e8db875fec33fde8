"""Observations and actions as flat rows, with masks and memory."""
