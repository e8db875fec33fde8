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
from ccil_rllib.play.episodes import Series
from ccil_rllib.play.loop import Episode

_FRAMES_PER_SECOND = 25


def record_video(series: Series, path: Path) -> None:
    """Record the series' first episode in real time. A red bar marks the frames whose steps had a cost."""
    if path.suffix.lower() not in (".mp4", ".gif"):
        raise UserError(f"A video's name must end in .mp4 or .gif, not '{path.suffix}'.")
    with contextlib.closing(series.source.make_batch(1, render=True)) as envs, atomic_path(path) as scratch:
        rate = envs.envs[0].metadata.get("render_fps") or _FRAMES_PER_SECOND
        stride = max(round(rate / _FRAMES_PER_SECOND), 1)
        pace: dict[str, Any] = {"fps": rate / stride, "macro_block_size": 2}
        if path.suffix.lower() == ".gif":
            pace = {"duration": 1000 * stride / rate, "loop": 0}

        def draw(episode: Episode) -> None:
            if (len(episode.costs) - 1) % stride == 0:
                frame = _frame(envs.envs[0], series.source)
                if np.max(episode.costs[-stride:]) > 0:
                    frame[: max(len(frame) // 50, 1)] = 220, 40, 40
                writer.append_data(frame)

        with contextlib.closing(imageio.get_writer(scratch, **pace)) as writer:
            list(series.play_in(envs, [iter([0])], draw))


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
