"""The verdict's names, which are defined in `statistics.verdict`."""

from ccil_rllib.statistics.verdict import OVER, UNSURE, WITHIN, Budget, Evidence

__all__ = ["OVER", "UNSURE", "WITHIN", "Budget", "Evidence"]
