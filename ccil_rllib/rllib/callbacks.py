"""RLlib's episode and sampling callbacks, for a runner that otherwise builds no episode objects."""

from typing import Any

import numpy as np
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.env.single_agent_episode import SingleAgentEpisode
from ray.rllib.utils import force_list

from ccil_rllib.envs.batch import EnvBatch, Step

_EVENTS = (
    "on_environment_created", "on_episode_created", "on_episode_start", "on_episode_step", "on_episode_end",
    "on_sample_end",
)  # fmt: skip


def watches_episodes(config: Any) -> bool:
    classes = force_list(config.callbacks_class)
    return any(
        getattr(config, f"callbacks_{event}")
        or any(getattr(each, event, None) is not getattr(RLlibCallback, event) for each in classes)
        for event in _EVENTS
    )


class WatchedBatch(EnvBatch):
    """Steps `envs`, and calls the callbacks as each event happens. It costs time, so it is used only if they exist."""

    def __init__(self, envs: EnvBatch, runner: Any, env_context: dict[str, Any]) -> None:
        self._envs, self._runner = envs, runner
        self.size, self.horizon, self.cost_names = envs.size, envs.horizon, envs.cost_names
        self.observation_space, self.action_space = envs.observation_space, envs.action_space
        self._callbacks = [make() for make in force_list(runner.config.callbacks_class)]
        self._running: dict[int, SingleAgentEpisode] = {}
        self._sampled: list[tuple[SingleAgentEpisode, int]] = []
        """The episodes of this batch, each with the length that it had before."""
        self._call("on_environment_created", env=envs, env_context=env_context)

    def _call(self, event: str, **arguments: Any) -> None:
        arguments |= {"env_runner": self._runner, "metrics_logger": self._runner.metrics}
        make_callback(event, self._callbacks, getattr(self._runner.config, f"callbacks_{event}"), kwargs=arguments)

    def _call_on_episode(self, event: str, index: int, **more: Any) -> None:
        self._call(event, episode=self._running[index], env=self._envs, env_index=index, rl_module=None, **more)

    def reset(self, index: int, seed: int) -> np.ndarray:
        episode = self._running[index] = SingleAgentEpisode()
        self._sampled.append((episode, 0))
        self._call_on_episode("on_episode_created", index)
        observation = self._envs.reset(index, seed)
        episode.add_env_reset(observation.copy())
        self._call_on_episode("on_episode_start", index)
        return observation

    def step(self, actions: np.ndarray) -> Step:
        step, infos = self._envs.step(actions), self._envs.infos
        for i, episode in self._running.items():
            info = {**(infos[i] if infos else {}), **dict(zip(self.cost_names, step.costs[i].tolist(), strict=True))}
            flags = {"terminated": bool(step.terminated[i]), "truncated": bool(step.truncated[i])}
            episode.add_env_step(step.observations[i].copy(), actions[i], float(step.rewards[i]), info, **flags)
            self._call_on_episode("on_episode_step", i)
            if episode.is_done:
                self._call_on_episode("on_episode_end", i, prev_episode_chunks=[])
        return step

    def end_sample(self) -> None:
        samples = [episode[start:] for episode, start in self._sampled if len(episode) > start]
        self._sampled = [(episode, len(episode)) for episode in self._running.values()]
        self._call("on_sample_end", samples=samples)

    def close(self) -> None:
        self._envs.close()
