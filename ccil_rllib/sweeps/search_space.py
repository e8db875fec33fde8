"""A sweep file's `search`: what is searched and for what, and Optuna's next suggestion."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from ccil_rllib.errors import UserError, prefixed, unknown
from ccil_rllib.settings.common import OF_THE_PROBLEM, Count

_KINDS = "uniform", "loguniform", "randint", "lograndint", "choice"
_HIGHER = "penalized_job", "job", "penalized_resemblance", "resemblance", "r_pen", "score", "r_rec", "return"
_LOWER = "cost", "cost_violation", "cost_rate", "train_seconds", "env_steps"
_RANDOM_SHARE, _MOST_RANDOM = 1 / 3, 10
"""Optuna draws this share of the suggestions at random, and at most so many, before it uses their scores."""
Values = dict[str, Any]


def _distribution(entry: dict[str, list[Any]]) -> Any:
    """Return Optuna's form of a range. It chooses by number, since it takes no list as a value."""
    from optuna import distributions

    if len(entry) != 1:
        raise UserError("give one range, such as {uniform: [0.01, 0.3]}.")
    ((kind, values),) = entry.items()
    if kind not in _KINDS:
        raise unknown("kind of range", kind, _KINDS)
    if kind == "choice":
        return distributions.CategoricalDistribution(range(len(values)))
    whole, log = kind.endswith("int"), kind.startswith("log")
    numbers = [value for value in values if type(value) is int or (type(value) is float and not whole)]
    if not (len(values) == len(numbers) == 2 and values[0] < values[1] and (values[0] > 0 or not log)):
        wanted = f"[low, high], {'above 0 and ' * log}in rising order{', as whole numbers' * whole}"
        raise UserError(f"{kind} takes {wanted}, not {values}.")
    low, high = values
    return (
        distributions.IntDistribution(low, high - 1, log) if whole else distributions.FloatDistribution(low, high, log)
    )


class SearchBlock(pydantic.BaseModel, extra="forbid", str_strip_whitespace=True):
    samples: Annotated[Count, Field(le=1000)]
    """So many suggestions are made for each method that has a setting of the space."""
    space: Annotated[dict[str, dict[str, Annotated[list[Any], Field(min_length=1)]]], Field(min_length=1)]
    metric: str = ""
    """Its mean over the tasks and seeds scores a suggestion. By default it is `penalized_job`."""
    mode: Literal["max", "min"] | None = None

    @property
    def sign(self) -> int:
        return -1 if self.mode == "min" or (not self.mode and self.metric in _LOWER) else 1

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if self.metric.startswith("metric_") and not self.mode:
            raise UserError(f"say whether {self.metric} should be high or low: 'mode: max' or 'mode: min'.")
        if not self.metric.startswith("metric_") and self.metric not in ("", *_HIGHER, *_LOWER):
            raise unknown("metric", self.metric, [*_HIGHER, *_LOWER, "metric_KEY"])
        for key, entry in self.space.items():
            if key in OF_THE_PROBLEM:
                raise UserError(
                    f"{key} is part of what the runs are asked to do, so it cannot be searched. Use 'grid'."
                )
            with prefixed(key):
                _distribution(entry)
        return self

    def extremes(self, key: str) -> list[Any]:
        """If a setting takes these values, it takes any that may be suggested."""
        ((kind, values),) = self.space[key].items()
        if kind == "choice":
            return values
        low, high = values
        return [low, high - 1] if kind.endswith("int") else [low, high, low + (high - low) / 7.3]

    def suggest(self, keys: Sequence[str], scored: Sequence[tuple[Values, float]], seed: int) -> Values:
        """Return values for these keys, from Tune's Optuna searcher. A higher score is better.

        The searcher is told the scores anew each time, so that the sweep's folder holds all its state.
        """
        import optuna
        from ray.tune.search.optuna import OptunaSearch

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        space = {key: _distribution(self.space[key]) for key in keys}
        choices = {key: self.space[key].get("choice") for key in keys}
        at_random = max(min(round(_RANDOM_SHARE * self.samples), _MOST_RANDOM), 2)
        sampler = optuna.samplers.TPESampler(n_startup_trials=at_random, seed=seed)
        searcher = OptunaSearch(space, "score", "max", sampler=sampler)
        for point, score in scored:
            numbered = {key: among.index(point[key]) if among else point[key] for key, among in choices.items()}
            searcher.add_evaluated_point(numbered, score)
        found = searcher.suggest("next")
        return {key: among[found[key]] if among else _rounded(found[key], space[key]) for key, among in choices.items()}


def _rounded(value: float, within: Any) -> float:
    """A run's name holds the value, so it is cut to four digits."""
    short = float(f"{value:.4g}")
    return short if isinstance(value, float) and within.low <= short <= within.high else value
