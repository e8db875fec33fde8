"""A sweep file's `search`: what is searched and for what, and Optuna's next suggestion."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field

from ccil_rllib.errors import UserError, prefixed, unknown
from ccil_rllib.settings.common import OF_THE_PROBLEM, Count

_KINDS = "uniform", "loguniform", "randint", "lograndint", "choice"
_HIGHER = "penalized_resemblance", "resemblance", "r_pen", "score", "r_rec", "return"
_LOWER = "cost", "cost_violation", "cost_rate", "train_seconds", "env_steps"
_RANDOM_SHARE, _MOST_RANDOM = 1 / 3, 10
"""Of the first suggestions, which Optuna draws at random."""
Values = dict[str, Any]


class SearchBlock(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", str_strip_whitespace=True)

    samples: Annotated[Count, Field(le=1000)]
    """For each method that has a setting of the space."""
    space: Annotated[dict[str, dict[str, list[Any]]], Field(min_length=1)]
    metric: str = "penalized_resemblance"
    """Its mean over the tasks and seeds scores a suggestion. The default needs no reward."""
    mode: Literal["max", "min"] | None = None

    @property
    def sign(self) -> int:
        return -1 if self.mode == "min" or (not self.mode and self.metric in _LOWER) else 1

    def check(self) -> None:
        if self.metric.startswith("metric_") and not self.mode:
            raise UserError(f"Say whether {self.metric} should be high or low: 'mode: max' or 'mode: min'.")
        if not self.metric.startswith("metric_") and self.metric not in (*_HIGHER, *_LOWER):
            raise unknown("metric", self.metric, [*_HIGHER, *_LOWER, "metric_KEY"])
        for key, entry in self.space.items():
            with prefixed(key):
                if key in OF_THE_PROBLEM:
                    raise UserError(
                        "it is part of what the runs are asked to do, so it cannot be searched. Use 'grid'."
                    )
                _check_range(entry)

    def extremes(self, key: str) -> list[Any]:
        """If a setting takes these, it takes any that may be suggested."""
        ((kind, values),) = self.space[key].items()
        if kind == "choice":
            return values
        low, high = values
        return [low, high - 1] if kind.endswith("int") else [low, high, low + (high - low) / 7.3]

    def suggest(self, keys: Sequence[str], scored: Sequence[tuple[Values, float]], seed: int) -> Values:
        """Values for these keys, from Tune's Optuna searcher. It is told the scores anew each time, so that the
        sweep's folder holds all its state."""
        import optuna
        from optuna import distributions
        from ray.tune.search.optuna import OptunaSearch

        space: dict[str, Any] = {}
        choices = {key: self.space[key]["choice"] for key in keys if "choice" in self.space[key]}
        for key in keys:
            ((kind, values),) = self.space[key].items()
            if kind == "choice":  # by number, since Optuna takes no list as a value
                space[key] = distributions.CategoricalDistribution(range(len(values)))
            elif kind.endswith("int"):
                space[key] = distributions.IntDistribution(values[0], values[1] - 1, log=kind.startswith("log"))
            else:
                space[key] = distributions.FloatDistribution(values[0], values[1], log=kind.startswith("log"))
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        at_random = max(min(round(_RANDOM_SHARE * self.samples), _MOST_RANDOM), 2)
        searcher = OptunaSearch(
            space, "score", "max", sampler=optuna.samplers.TPESampler(n_startup_trials=at_random, seed=seed)
        )
        for point, score in scored:
            numbered = {key: choices[key].index(v) if key in choices else v for key, v in point.items()}
            searcher.add_evaluated_point(numbered, self.sign * score)
        found = searcher.suggest("next")
        return {key: choices[key][found[key]] if key in choices else _rounded(found[key], space[key]) for key in keys}


def _rounded(value: float, within: Any) -> float:
    """So that a run's name can hold it."""
    short = float(f"{value:.4g}")
    return short if isinstance(value, float) and within.low <= short <= within.high else value


def _check_range(entry: Mapping[str, list[Any]]) -> None:
    if len(entry) != 1:
        raise UserError("give one range, such as {uniform: [0.01, 0.3]}.")
    ((kind, values),) = entry.items()
    if kind not in _KINDS:
        raise unknown("kind of range", kind, _KINDS)
    if kind == "choice" and values:
        return
    types = (int,) if kind.endswith("int") else (int, float)
    with contextlib.suppress(ValueError):
        low, high = values
        if type(low) in types and type(high) in types and low < high and (low > 0 or not kind.startswith("log")):
            return
    wanted = (
        "some values" if kind == "choice" else f"[low, high], {'above 0 and ' * kind.startswith('log')}in rising order"
    )
    raise UserError(f"{kind} takes {wanted}{', as whole numbers' * kind.endswith('int')}, not {values}.")
