"""Judging a policy: the gate, the verdict, metrics, and the choice among candidates."""
