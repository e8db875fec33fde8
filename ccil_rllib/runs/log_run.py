"""A run without a simulator: a clone of the log's cheaper episodes, which nothing has tested."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.demos.native import native_bytes
from ccil_rllib.errors import UserError
from ccil_rllib.policy.policy import POLICY_FILE
from ccil_rllib.problem.action_masks import with_masks
from ccil_rllib.problem.cheap_episodes import adjusted_costs, cheap_episodes
from ccil_rllib.problem.history import with_memory
from ccil_rllib.problem.log_only import logged_spaces
from ccil_rllib.runs.folder import run_folder
from ccil_rllib.runs.judged.final_result import Result
from ccil_rllib.runs.run_spec import RunSpec
from ccil_rllib.settings.methods import Method
from ccil_rllib.text import figure

_NEED_A_SIMULATOR = "certify", "episode_limit", "vary", "expert", "from", "workers", "demo_actions"


def check_request(method: Method, recipe: str, given: dict[str, Any]) -> None:
    """`given` has the settings and the other options, by name."""
    needy = [f"--{name.replace('_', '-')}" for name in _NEED_A_SIMULATOR if given.get(name)]
    needy += [f"The {recipe} recipe"] if recipe != "fast" else []
    if method.name != "bc":
        raise UserError(f"{method.title} needs a simulator to learn in. Give --env, or use --method bc.")
    if needy:
        raise UserError(f"{needy[0]} needs a simulator. Leave it out, or give --env in place of --no-simulator.")


def cloned_result(spec: RunSpec) -> Result:
    """The figures are the log's own, and the clone's error on steps that it did not learn from."""
    from ccil_rllib.learning.cloning.exact import clone  # these import PyTorch
    from ccil_rllib.rllib.threads import use_one_thread

    use_one_thread()
    problem, log = spec.problem, spec.problem.demonstrations
    assert log
    limits = {name: limit for name, limit in problem.limits.items() if limit is not None}
    kept, (layout, actions) = cheap_episodes(log, limits), logged_spaces(log)
    inputs = with_masks(log.select(kept), layout, actions)
    inputs = with_memory(inputs, problem.memory) if problem.memory else inputs
    began = time.perf_counter()
    fit = spec.settings.max_updates, problem.traits.steering, spec.seed
    made = clone(inputs, layout.with_memory(problem.memory), actions, spec.settings, *fit)
    policy = replace(made.policy, untested=True)

    costs = {name: _logged(log, kept, name, limit) for name, limit in limits.items()}
    unit = "in nats" if actions.discrete else "as a share of the actions' spread"
    notes = [
        f"It learned from {len(kept)} of the {len(log.lengths)} episodes, with actions in {actions.own}.",
        f"Its error on held-out steps is {made.validation_loss:.3g}, {unit}.",
        *(_sentence(name, cost) for name, cost in costs.items()),
        "The policy is untested: a log cannot show its own cost, or whether it does the job. To find out, run "
        "`ccil evaluate DIR --env SIMULATOR`.",
    ]
    figures: dict[str, Any] = {
        "untested": True,
        "passed": None,
        "verdict": None,
        "form": "deterministic",
    }
    figures |= {"validation_loss": made.validation_loss, "episodes_kept": kept.tolist(), "costs": costs, "notes": notes}
    figures |= {"train_seconds": time.perf_counter() - began}
    return figures, {POLICY_FILE: policy.to_bytes(), run_folder.RECORDING: native_bytes(log)}


def _logged(log: Demonstrations, kept: np.ndarray, name: str, limit: float) -> dict[str, float]:
    column = log.cost_names.index(name)
    costs, adjusted = log.episode_cost_table[:, column], adjusted_costs(log)[:, column]
    means = {"demonstrated_cost": costs.mean(), "kept_cost": costs[kept].mean(), "kept_adjusted": adjusted[kept].mean()}
    return {"limit": limit, "costliest_episode": float(costs.max())} | {key: float(x) for key, x in means.items()}


def _sentence(name: str, cost: dict[str, float]) -> str:
    text = f"The log's mean {name} is {figure(cost['demonstrated_cost'])}."
    if cost["kept_cost"] == cost["demonstrated_cost"] <= cost["limit"]:
        return text
    text += f" Those episodes' is {figure(cost['kept_cost'])}, or {figure(cost['kept_adjusted'])} from average starts."
    if cost["kept_adjusted"] > cost["limit"]:
        text += f" Even they are over the limit of {figure(cost['limit'])}, so expect the policy to be."
    return text
