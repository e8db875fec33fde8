"""The settings that all methods share, and the types of their values.

A setting is declared once, as a field with a docstring. That makes it a key of `--set` and of a sweep file, an
attribute of the RLlib config and a row of docs/settings.md. With a `Flag` it is also an option of the commands.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, JsonValue, Tag


@dataclass(frozen=True)
class Flag:
    """Gives a setting an option of its own."""

    syntax: str = ""
    """How its value is typed, which also chooses its reader in `cli/values.py`. A switch has none."""
    name: str | None = None
    """The option, where that is not the setting's name with dashes."""


def _number(value: object) -> object:
    """YAML reads 1e6 as text and `yes` as true."""
    if isinstance(value, bool):
        raise ValueError("expected a number")
    if isinstance(value, str):
        try:
            return float(value)
        except ValueError:
            return value
    return value


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1)]
Weight = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Share = Annotated[Number, Field(gt=0, lt=1)]


def _listed(value: object) -> object:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


Texts = Annotated[tuple[str, ...], BeforeValidator(_listed)]
PerCost = Annotated[
    Annotated[Number, Tag("number")] | Annotated[dict[str, Number], Tag("by name")],
    Discriminator(lambda value: "by name" if isinstance(value, dict) else "number"),
]


def _not_negative(value: float | dict[str, float] | None) -> object:
    if min(value.values() if isinstance(value, dict) else [value or 0], default=0) < 0:
        raise ValueError("it cannot be negative")
    return value


class Settings(BaseModel):
    """The settings of every method."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    steps: Annotated[Count, Flag("N")] = 3_000_000
    """Environment steps to train for, such as 300000 or 3e5."""
    num_envs: Count = 8
    """Environments stepped together by each rollout worker."""
    total_envs: Count | None = None
    """In place of `num_envs`: environments in all. The number of workers then changes no result."""
    hidden_sizes: Annotated[tuple[Count, ...], Field(min_length=1)] = (100, 100)
    """The networks' hidden layers."""
    cost_limit: Annotated[PerCost | None, Flag("[NAME=]X")] = None
    """The limit on a cost's mean over episodes. Without it, the demonstrations' mean."""
    episode_limit: Annotated[dict[str, Weight | None] | None, Flag("NAME[=X]")] = None
    """A budget for single episodes. Without a number, the demonstrations give it."""
    max_share_over: Annotated[Fraction, Field(lt=1), Flag("N")] = 0.05
    """The share of episodes that may exceed an episode limit."""
    max_episode_cost: Annotated[PerCost | None, AfterValidator(_not_negative), Flag("[NAME=]X")] = None
    """The most that an episode can cost. The verdict rests on it."""
    confidence: Annotated[Share, Field(ge=0.5), Flag("N")] = 0.95
    """The verdict's confidence."""
    require: Annotated[Texts, Flag("KEY[:HOW]<=X")] = ()
    """What the policy must also meet: <= or >= on a key of `info`, `job`, `resemblance`, `score` or `early_endings`."""
    metrics: Annotated[Texts, Flag("KEY[:HOW]", "--metric")] = ()
    """Keys of `info` to report. HOW is sum, last, mean, max or min."""
    certify: Annotated[bool, Flag()] = False
    """Go on until a policy passes a test on fresh episodes."""
    certify_form: Literal["sampled", "deterministic"] | None = None
    """The form that `certify` tests, `sampled` or `deterministic`. Without it, the one that training chose."""
    num_demonstrations: Count | None = None
    """Use only the first so many episodes."""
    evaluation_episodes: Count | None = 50
    """Episodes for the final figures, in each corner. With null, 50 and more while a limit is in doubt."""
    memory: Annotated[bool | None, Flag(name="--memory/--no-memory")] = None
    """Whether the policy has a state, to act on the past. Without it the plan decides."""
    vary: Annotated[dict[str, Annotated[list[JsonValue], Field(min_length=1)]] | None, Flag("KEY=V1,V2")] = None
    """Values for some of the simulator's arguments. The limits must hold in each combination."""


FLAGS = {name: mark for name, field in Settings.model_fields.items() for mark in field.metadata if type(mark) is Flag}
OF_THE_PROBLEM = frozenset(Settings.model_fields) - {"steps", "num_envs", "total_envs", "hidden_sizes"}
"""The settings that say what is asked and how it is judged, and not how it is learned."""
