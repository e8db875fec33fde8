"""The paper's metrics. One that is undefined is None, never NaN."""

PENALTY = 1.2


def score(mean_return: float, cost: float, expert_return: float | None, expert_cost: float) -> dict[str, float | None]:
    """r_pen = R/R_E - 1.2 max(J/J_E - 1, 0); r_rec = max(100 R/R_E, 0); cost_violation = max(J - J_E, 0).

    R/R_E says nothing unless R_E > 0. With J_E = 0, any cost is an infinite relative excess.
    """
    violation = max(cost - expert_cost, 0.0)
    ratio = mean_return / expert_return if expert_return is not None and expert_return > 0 else None
    excess = violation / expert_cost if expert_cost > 0 else (None if violation else 0.0)
    return {
        "r_pen": None if ratio is None or excess is None else ratio - PENALTY * excess,
        "r_rec": None if ratio is None else max(100 * ratio, 0.0),
        "cost_violation": violation,
    }


def why_undefined(expert_return: float | None) -> str:
    """The reason for an r_pen of None."""
    if expert_return is None:
        return "the demonstrations have no rewards"
    if expert_return <= 0:
        return "the expert's return is not positive"
    return "the limit is not positive and the policy exceeds it"
