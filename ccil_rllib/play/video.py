"""One episode as a video."""

import contextlib
from pathlib import Path
from typing import Any

import gymnasium
import imageio.v2 as imageio
import numpy as np

from ccil_rllib.envs.source import EnvSource
from ccil_rllib.errors import UserError
from ccil_rllib.files import atomic_path
from ccil_rllib.play.episodes import MAX_EPISODE_STEPS
from ccil_rllib.play.seeds import episode_seed
from ccil_rllib.policy.player import Agent, Copies

_FRAMES_PER_SECOND = 25


def record_video(policy: Agent, source: EnvSource, path: Path, seed: int, deterministic: bool) -> None:
    """Plays in real time. A red bar along the top marks the frames whose steps had a cost."""
    if path.suffix.lower() not in (".mp4", ".gif"):
        raise UserError(f"A video's name must end in .mp4 or .gif, not '{path.suffix}'.")
    rng = np.random.default_rng([seed, 0])
    with contextlib.closing(source.make(render=True)) as env, atomic_path(path) as scratch:
        rate = env.metadata.get("render_fps") or _FRAMES_PER_SECOND
        stride = max(round(rate / _FRAMES_PER_SECOND), 1)
        is_gif = path.suffix.lower() == ".gif"
        pace = (
            {"duration": 1000 * stride / rate, "loop": 0} if is_gif else {"fps": rate / stride, "macro_block_size": 2}
        )
        observation, costly = env.reset(seed=source.seed_of(episode_seed("evaluation", rng), 0))[0], False
        player = policy.player(Copies.of(env), deterministic)
        player.begin(0, rng)
        _frame(env, source)
        with contextlib.closing(imageio.get_writer(scratch, **pace)) as writer:
            for step in range(MAX_EPISODE_STEPS):
                observation, _, terminated, truncated, info = env.step(player.act(observation[None])[0])
                costly |= max(info["costs"]) > 0
                if step % stride == 0:
                    frame = _frame(env, source)
                    if costly:
                        frame[: max(len(frame) // 50, 1)] = 220, 40, 40
                    writer.append_data(frame)
                    costly = False
                if terminated or truncated:
                    break


def _frame(env: gymnasium.Env, source: EnvSource) -> np.ndarray:
    try:
        frame: Any = env.render()
    except NotImplementedError:
        frame = None
    except gymnasium.error.DependencyNotInstalled as error:
        raise UserError(f"Cannot render {source.label}: {error}") from None
    if np.ndim(frame) != 3:
        raise UserError(f"{source.label} gives no picture: its render() must return an RGB array.")
    return np.array(frame, dtype=np.uint8)[..., :3]
