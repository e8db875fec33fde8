"""Trying a simulator out: for faults, and to know it again."""
