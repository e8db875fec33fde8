"""A few trial steps, which show a faulty environment before training does."""

from contextlib import ExitStack, closing

import gymnasium
import numpy as np

from ccil_rllib.envs.batch import EnvBatch
from ccil_rllib.envs.corners import corner_name
from ccil_rllib.envs.simulators.adapter import Adapter, old_gym_named
from ccil_rllib.envs.simulators.copies import keeping_copies
from ccil_rllib.envs.simulators.exits import explained
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError, prefixed
from ccil_rllib.play.inspection.fixed_play import globals_restored, play_briefly
from ccil_rllib.play.inspection.running_statistics import check_statistics
from ccil_rllib.play.loop import Episode, play
from ccil_rllib.spaces.actions import Actions

_REPEATS = 5
_MOST_STEPS = 10_000
"""So long may an episode go on before its last step reports the cost."""
_APART = (
    "Training steps several copies side by side, so each call must build a new environment with state of its own. "
    "If the simulator runs only once in a process, train with --set num_envs=1."
)


def probe(source: EnvSource, side_by_side: bool = True) -> EnvBatch:
    """Take a few steps, and raise a UserError for any fault. The batch that is returned is closed, and has one copy."""
    if source.variations:
        return _probe_corners(source)
    with keeping_copies(), explained(source.label):
        count = source.copies_for(2) if side_by_side else 1
        if not source.built_in and source.pool().checked < count:
            with ExitStack() as stack:
                batches = [stack.enter_context(closing(source.make_batch(1, with_infos=True))) for _ in range(count)]
                here = [batch for batch in batches if isinstance(batch.envs[0], Adapter)]
                if here:
                    _check_copies(here[0], here[1] if here[1:] else None, source.label)
            source.pool().checked = count
        with closing(source.make_batch(1)) as batch:
            _check_costs(batch, named=bool(source.cost or source.further_signals))
    return batch


def _probe_corners(source: EnvSource) -> EnvBatch:
    spaces = []
    for corner in source.corners:
        with prefixed(f"With {corner_name(corner)}"):
            batch = probe(source.at(corner), side_by_side=False)
            spaces.append((batch.observation_space.shape, batch.action_space))
            if spaces[-1] != spaces[0]:
                raise UserError("the spaces are not those of the other combinations. One policy must fit them all.")
    return batch


def _check_copies(first: EnvBatch, second: EnvBatch | None, label: str) -> None:
    """Check one new copy, or two. Distinct ones can still share a simulator or an array, and disturb each other."""
    if second and _held(first.envs[0], set()) & _held(second.envs[0], set()):
        raise UserError(f"{label} returns the same environment object each time, perhaps in new wrappers. {_APART}")
    if second and (
        first.observation_space.shape != second.observation_space.shape or first.action_space != second.action_space
    ):
        raise UserError(f"Two copies of {label} have different spaces. Each call must give the same ones.")
    with old_gym_named(first.envs[0].unwrapped):
        check_statistics(first, second, label)
        alone = _seen(first)
    if not second:
        return
    disturbed = _seen(first, second)
    # An environment that does not repeat itself shows nothing, so it must do so several times.
    if disturbed != alone and all((_seen(first), _seen(first, second)) == (alone, disturbed) for _ in range(_REPEATS)):
        raise UserError(
            f"Copies of {label} share their state: stepping one changes the episode of another. Look for a simulator, "
            f"an array or a random generator that is made once, in a module or a class. {_APART}"
        )


def _check_costs(batch: EnvBatch, named: bool) -> None:
    """A key that the first step lacks may come with the last, so then an episode is played to its end.

    If that is very long, a key that the user named is taken on trust: the first episode to end without it says so.
    """
    episode, middle = Episode(0), Actions.of(batch.action_space).middle[None]
    keys = [key for env in batch.envs if isinstance(env, Adapter) for key in env.keys]

    def act(observations: np.ndarray) -> np.ndarray | None:
        awaited = [key for key in keys if key.awaited]
        is_long = len(episode.actions) >= _MOST_STEPS
        if awaited and is_long and not named:
            raise awaited[0].missing({key: None for key in batch.infos[0] if key not in ("cost", "costs")})
        return middle if not episode.actions or (awaited and not is_long) else None

    next(play(batch, [iter([episode])], act), None)


def _held(env: object, found: set[int]) -> set[int]:
    """Return the ids of `env` and of each environment that it holds, as a wrapper or in any other attribute."""
    found.add(id(env))
    for value in vars(env).values():
        if isinstance(value, gymnasium.Env | gymnasium.vector.VectorEnv) and id(value) not in found:
            _held(value, found)
    return found


def _seen(batch: EnvBatch, disturbed_by: EnvBatch | None = None) -> bytes:
    def disturb(*_: object) -> None:
        if disturbed_by:
            with globals_restored():  # Copies that draw from the global generators do each other no harm.
                play_briefly(disturbed_by, seed=1, highest=True)

    episode = play_briefly(batch, seed=0, on_reset=disturb)
    return np.concatenate(episode.observations + episode.costs).tobytes()
