"""Policies and results from before policies stored their form, and before there was a gate."""

import contextlib
import hashlib
import json
from pathlib import Path
from typing import Any


def as_certified(policy: Any, data: bytes, certificate: Path) -> Any:
    """Give a policy the form and the budgets that its certificate names. Runs without one reported the sampled form."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        facts = json.loads(certificate.read_bytes())
        if facts["version"] < 3 and facts["policy_sha256"] == hashlib.sha256(data).hexdigest():
            budgets = {cost["of"]: cost["episode_limit"] for cost in facts["costs"].values() if "of" in cost}
            return policy.as_tested(facts["form"] == "deterministic", budgets)
    return policy


def upgraded_summary(summary: dict[str, Any], cost_signal: str | None) -> dict[str, Any]:
    """Put an earlier summary through the gate. Random play stands in for idling, and resemblance for the job."""
    from ccil_rllib.verdict.gate import gate

    if "passed" in summary:
        return summary
    idle = summary.get("random_return")
    rewarded = summary["return"] or idle
    if (summary["expert_return"] or 0) > 0:
        idle = min(idle or 0.0, 0.0)  # random play may do much of a job
    costs = {cost_signal or "cost": {"cost": summary["cost"], "limit": summary["expert_cost"]}}
    summary = {"costs": costs, "resemblance": None, "job": None, "requirements": [], "form": "sampled", **summary}
    summary["idle_return"] = idle if rewarded else None
    return summary | gate(summary)


def upgraded_certificate(facts: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no fingerprint, corners or hashes of its files. Neither it nor version 2 has requirements."""
    attempt = facts.get("seeds", {}).get("stream", 0) // 2
    return {"files": {}, "variations": [], "flags": [], "requirements": [], "attempt": attempt} | facts
