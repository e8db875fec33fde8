"""Supervised learning from the expert's steps."""
