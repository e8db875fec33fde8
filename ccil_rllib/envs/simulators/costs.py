"""Cost signals: what a user typed after `--cost`, and reading each from a step."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ccil_rllib.envs.simulators.user_code import UserCode
from ccil_rllib.errors import UserError

CostFunction = Callable[[Any, Any, Any, dict], float]
"""cost(observation, action, next_observation, info), on the environment's own unflattened values.
It may also ask for `env`."""
Costs = str | CostFunction | Sequence[str | CostFunction] | None
"""One signal or several, each a key of `info`, FILE.py:FUNCTION or a function."""


class Signal(NamedTuple):
    cost: str | CostFunction | None = None
    """An info key, a function's name within `code`, or a function. None takes the usual places."""
    code: UserCode | None = None

    @property
    def name(self) -> str:
        if not callable(self.cost):
            return self.cost or "cost"
        function = getattr(self.cost, "func", self.cost)  # within a partial
        return getattr(function, "__name__", type(function).__name__).replace("<lambda>", "cost")

    @property
    def reference(self) -> str | None:
        assert not callable(self.cost), "only a signal that was parsed from text has a reference"
        return f"{self.code.reference}:{self.cost}" if self.code else self.cost

    def load(self) -> str | CostFunction | None:
        return self.code.function(self.name) if self.code else self.cost


def parse_signals(costs: Costs, base: Path | None) -> list[Signal]:
    """Return the signals that the user named, or else the default one."""
    given = [costs] if isinstance(costs, str) or not isinstance(costs, Sequence) else costs
    signals = [_parse(cost, base) for cost in given] or [Signal()]
    names = [signal.name for signal in signals]
    for name in names:
        if names.count(name) > 1:
            raise UserError(f"Two costs are called '{name}'. Give each once, and each function a name of its own.")
    return signals


def _parse(cost: str | CostFunction | None, base: Path | None) -> Signal:
    if not (cost is None or callable(cost) or isinstance(cost, str)):
        raise UserError(f"A cost is a key of info, FILE.py:FUNCTION or a function, not {cost!r}.")
    if not isinstance(cost, str) or not (":" in cost or cost.endswith(".py")):
        return Signal(cost)
    where, name = (cost, "cost") if cost.endswith(".py") else cost.rsplit(":", 1)
    code = UserCode.read(where, base)
    code.function(name)
    return Signal(name, code)
