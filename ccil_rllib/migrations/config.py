"""Configs that the first releases left in RLlib's checkpoints and in Tune's state, in today's form."""

from typing import Any

from ccil_rllib.problem.problem import Problem
from ccil_rllib.rllib.config import options
from ccil_rllib.spaces.actions import Actions


def upgraded_dict(config: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Options that had no effect then are dropped, so that they neither take effect nor are refused now."""
    dropped = [key for key in options.ignored(values) if not config.setting_name(key)]
    values = {key: value for key, value in values.items() if key not in dropped}
    values |= {"env_source_of": (values["env"], values["cost"]), "skip_checks": True}
    return {"recipe_version": 1, **values, **({"env_config": {}} if values["env_source"] else {})}


def upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint held its environment and demonstrations. They are taken as they are, so the limit stays."""
    config = state["class"]()
    state = {key: value for key, value in upgraded_dict(config, state).items() if key in vars(config) or key == "class"}
    source, demonstrations = state["env_source"], state["demonstrations"]
    (name,), limit = source.cost_names, state["setting_overrides"].get("cost_limit")
    demonstrations = demonstrations and demonstrations.with_costs({name: demonstrations.costs})
    limits = {name: demonstrations.mean_cost if limit is None else float(limit)}
    bounds, discrete = {name: source.max_episode_costs.get(name)}, Actions.of(source.probe().action_space).discrete
    return {**state, "problem": Problem(source, demonstrations, limits, bounds, discrete)}
