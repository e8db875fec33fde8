"""The settings that all methods share, and the types of their values."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, JsonValue, Tag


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


Whole = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=1)]
Weight = Annotated[float, BeforeValidator(_number), Field(ge=0)]
Positive = Annotated[float, BeforeValidator(_number), Field(gt=0)]
Fraction = Annotated[float, BeforeValidator(_number), Field(ge=0, le=1)]
Share = Annotated[float, BeforeValidator(_number), Field(gt=0, lt=1)]


def _listed(value: object) -> object:
    return [item.strip() for item in value.split(",")] if isinstance(value, str) else value


PerCost = Annotated[
    Annotated[Weight, Tag("number")] | Annotated[dict[str, Weight], Tag("by name")],
    Discriminator(lambda value: "by name" if isinstance(value, dict) else "number"),
]


class Settings(BaseModel):
    """Shared by all methods."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    steps: Count = 3_000_000
    """Environment steps to train for. Schedules run over this many."""
    num_envs: Count = 8
    """Environments stepped together by each rollout worker."""
    total_envs: Count | None = None
    """In place of `num_envs`: environments in all, shared among the workers, whose number then changes no result."""
    hidden_sizes: Annotated[tuple[Count, ...], Field(min_length=1)] = (100, 100)
    cost_limit: PerCost | None = None
    """Replaces J_E, the demonstrations' mean episode cost."""
    episode_limit: dict[str, Weight | None] | None = None
    """What a single episode may cost. A cost named with None takes it from the demonstrations."""
    max_share_over: Annotated[Fraction, Field(lt=1)] = 0.05
    """The share of episodes that may be over an episode limit."""
    max_episode_cost: PerCost | None = None
    """The most that an episode can cost, which a verdict rests on."""
    confidence: Annotated[Share, Field(ge=0.5)] = 0.95
    """Of the verdict."""
    certify: bool = False
    """Train until a policy passes the verdict on fresh episodes."""
    certify_form: Literal["sampled", "deterministic"] = "sampled"
    """The form of the policy that `certify` tests."""
    num_demonstrations: Count | None = None
    """Use only the first so many episodes."""
    evaluation_episodes: Count = 50
    """In each corner."""
    metrics: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    """Keys of `info` to report: KEY is summed over an episode, and KEY:last read at its end."""
    memory: bool = False
    """The policy has a state."""
    vary: dict[str, Annotated[list[JsonValue], Field(min_length=1)]] | None = None
    """Values for some of the simulator's arguments. The limits must hold in each combination."""

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """RLlib's checkpoints pickle settings. One that was added since takes its default, which leaves it off."""
        defaults = {name: field.default for name, field in type(self).model_fields.items()}
        super().__setstate__({**state, "__dict__": defaults | state["__dict__"]})


OF_THE_PROBLEM = frozenset(Settings.model_fields) - {"steps", "num_envs", "total_envs", "hidden_sizes"}
"""The settings that say what is asked and how it is judged, and not how it is learned."""
