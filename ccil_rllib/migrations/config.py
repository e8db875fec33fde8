"""Configs that earlier releases left in RLlib's checkpoints and in Tune's state, in today's form."""

from dataclasses import replace
from typing import Any

from ccil_rllib.migrations import former_settings
from ccil_rllib.play.inspection.trial import probe
from ccil_rllib.problem.problem import Problem
from ccil_rllib.rllib.config import options
from ccil_rllib.settings.recipes import idle_settings
from ccil_rllib.spaces.actions import Actions


def _is_earlier(values: dict[str, Any]) -> bool:
    return "env_source" in values and "package_version" not in values


def upgraded_dict(config: Any, values: dict[str, Any]) -> dict[str, Any]:
    """`values` are from `to_dict`, and are about to be given to `config`."""
    if not _is_earlier(values):
        return values
    values = dict(values)
    given = values.pop("setting_overrides", {})
    if "env_source_of" not in values:  # c35ab64 and before took options that had no effect, which are now refused
        idle = [key for key in options.ignored(values) if not config.setting_name(key)]
        values = {"recipe_version": 1} | {key: value for key, value in values.items() if key not in idle}
        values |= {"env_source_of": (values["env"], values["cost"]), "skip_checks": True}
        values |= {"env_config": {}} if values["env_source"] else {}
    if "filled_in" in values:  # every setting stood at the top level, among them some that are gone
        values = options.without_filled(values, values.pop("filled_in")) | {"filled_in": {}}
    gone = {*former_settings.GONE, *idle_settings(config.method, values["recipe"])}
    values, given = ({key: value for key, value in each.items() if key not in gone} for each in (values, given))
    return values | {"setting_overrides": {"memory": False} | given}


def upgraded_state(state: dict[str, Any]) -> dict[str, Any]:
    """The first checkpoints held their environment and demonstrations, and no problem. The limit stays as it was."""
    if not _is_earlier(state):
        return state
    config = state["class"]()
    kept = {*vars(config), "class", "problem", "expert", "start_from", "leave_out"}
    state = {key: value for key, value in upgraded_dict(config, state).items() if key in kept}
    if "problem" in state:
        return state | {"problem": replace(state["problem"])}  # without what it had worked out and cached
    source, demonstrations = state["env_source"], state["demonstrations"]
    (name,), limit = source.cost_names, state["setting_overrides"].get("cost_limit")
    demonstrations = demonstrations and demonstrations.with_costs({name: demonstrations.costs})
    limits = {name: demonstrations.mean_cost if limit is None else float(limit)}
    bounds, discrete = {name: source.max_episode_costs.get(name)}, Actions.of(probe(source).action_space).discrete
    return {**state, "problem": Problem(source, demonstrations, limits, bounds, discrete)}
