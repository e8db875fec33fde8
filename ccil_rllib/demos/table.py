"""Tables with one row per step: from named columns to episodes, and back."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ccil_rllib.demos.demonstrations import Demonstrations
from ccil_rllib.errors import DataWarning, UserError

LAYOUT = "episode, obs_0..., action_0..., cost, and optionally reward and terminated"
_NUMBERED = re.compile(r"(?:(obs)(?:ervations?)?|(act)(?:ions?)?)_?(\d*)")
_NAMED = {"episode": "episode", "episode_id": "episode", "terminated": "terminated", "truncated": "truncated"}
_NAMED |= {"cost": "cost", "costs": "cost", "reward": "reward", "rewards": "reward"}
_UNREMARKABLE = re.compile(r"|unnamed.*|index|level_0|index_level_\d+|step|t|time|timestep|next_obs.*")
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def _plain(title: object) -> str:
    return re.sub(r"[\s_\-\[\].]+", "_", str(title).lower().strip(" \t\"'#")).strip("_")


def column_role(title: object) -> str | None:
    """Our name for a column, whatever its letter case and spacing."""
    if numbered := _NUMBERED.fullmatch(_plain(title)):
        return f"{'obs' if numbered[1] else 'action'}_{int(numbered[3] or 0)}"
    return _NAMED.get(_plain(title))


def find_columns(name: object, titles: Sequence[object]) -> dict[str, int]:
    """The position of each column that we use."""
    found: dict[str, int] = {}
    for position, title in enumerate(titles):
        if role := column_role(title):
            if role in found:
                raise UserError(f"{name} has two columns for {role}: '{titles[found[role]]}' and '{title}'.")
            found[role] = position
    counts = {kind: max(sum(role.startswith(kind) for role in found), 1) for kind in ("obs", "action")}
    needed = ["episode", *(f"{kind}_{i}" for kind, count in counts.items() for i in range(count)), "cost"]
    if missing := [role for role in needed if role not in found]:
        raise UserError(f"{name} has no column {', '.join(missing)}. A table needs {LAYOUT}.")
    if unused := [str(t) for t in titles if not column_role(t) and not _UNREMARKABLE.fullmatch(_plain(t))]:
        warnings.warn(f"{name}: these columns are not used: {', '.join(unused)}.", DataWarning, stacklevel=2)
    return found


def from_table(name: object, frame: pd.DataFrame, decimal: str = ".") -> Demonstrations:
    """`frame` has our column names. Its rows are in order of time, with each episode's together."""
    if frame.empty:
        raise UserError(f"{name} has a header but no rows.")
    codes, labels = pd.factorize(frame["episode"])
    merged, labels = pd.factorize(pd.Index([str(label).strip() for label in labels], dtype=object))
    if (codes < 0).any():
        raise UserError(f"{name}, data row {codes.argmin() + 1}, column episode: the value is missing.")
    codes = merged[codes]
    if (returned := np.diff(codes) < 0).any():
        row = returned.argmax() + 1
        raise UserError(
            f"{name}, episode {labels[codes[row]]} starts again at data row {row + 1}. "
            "Keep each episode's rows together, and give each episode its own name."
        )
    lengths = np.bincount(codes)
    last = np.cumsum(lengths) - 1

    def fault(role: str, row: int, problem: str) -> UserError:
        step = row - (last - lengths + 1)[codes[row]]
        return UserError(f"{name}, episode {labels[codes[row]]}, step {step}, column {role}: {problem}.")

    def column(role: str) -> np.ndarray:
        cells = frame[role]
        if not pd.api.types.is_numeric_dtype(cells):
            text = cells.fillna("").astype(str).str.strip().str.lower().str.replace("\u2212", "-").replace(_TRUTH)
            if decimal == ",":  # a full stop may then be a thousands separator, so it is refused
                text = text.str.replace(".", "?", regex=False).str.replace(",", ".", regex=False)
            cells = pd.to_numeric(text, errors="coerce")
            if (wrong := (cells.isna() & (text != "")).to_numpy()).any():
                row = int(wrong.argmax())
                hint = " with a decimal comma, as in the rest of the file" if decimal == "," else ""
                raise fault(role, row, f"'{str(frame[role].iloc[row])[:40]}' is not a number{hint}")
        return cells.to_numpy(dtype=np.float64, na_value=np.nan)

    def numbered(kind: str) -> np.ndarray:
        count = sum(role.startswith(kind) for role in frame)
        with np.errstate(over="ignore"):
            return np.stack([column(f"{kind}_{i}").astype(np.float32) for i in range(count)], axis=1)

    def flag(role: str) -> np.ndarray:
        values = column(role)
        if (odd := ~np.isin(values, (0, 1))).any():
            raise fault(role, int(odd.argmax()), "the value is neither true nor false")
        if len(early := np.setdiff1d(np.flatnonzero(values), last)):
            raise fault(role, int(early[0]), "it is true, but the episode goes on")
        return values[last] > 0

    terminated = flag("terminated") if "terminated" in frame else None
    if terminated is not None and "truncated" in frame and (open_ended := ~(terminated | flag("truncated"))).any():
        raise fault("truncated", int(last[open_ended.argmax()]), "the episode is cut off, with neither flag set")
    return Demonstrations(
        observations=numbered("obs"),
        actions=numbered("action"),
        costs=column("cost"),
        lengths=lengths,
        terminated=terminated,
        rewards=column("reward") if "reward" in frame else None,
        name=str(name),
        episode_names=np.array(labels),
    )


def to_table(demos: Demonstrations) -> pd.DataFrame:
    columns = {
        "episode": np.repeat(np.arange(len(demos.lengths)), demos.lengths),
        **{f"obs_{i}": values for i, values in enumerate(demos.observations.T)},
        **{f"action_{i}": values for i, values in enumerate(demos.actions.T)},
        "cost": demos.costs,
        "reward": demos.step_rewards(),
        "terminated": None if demos.terminated is None else demos.at_last_steps(demos.terminated),
    }
    return pd.DataFrame({title: values for title, values in columns.items() if values is not None})
