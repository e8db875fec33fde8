"""imitation's BC, or its GAIL from a clone, over PPO or SAC. It runs in the peer's environment.

BC and PPO have the settings that imitation ships for the task. It ships none for GAIL over SAC.

Arguments: a task, a file of transitions, a key of `METHODS`, a seed, a folder, and the CPU seconds at which the policy
is saved there. The clone is saved too. Each file is named after its seconds and its steps.
"""

import json
import sys
import time
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np
import torch
from imitation.algorithms.adversarial.gail import GAIL
from imitation.algorithms.bc import BC
from imitation.data.types import Transitions
from imitation.policies.base import FeedForward32Policy, NormalizeFeaturesExtractor
from imitation.policies.replay_buffer_wrapper import ReplayBufferRewardWrapper
from imitation.rewards.reward_nets import BasicRewardNet, NormalizedRewardNet
from imitation.util import logger
from imitation.util.networks import RunningNorm
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnv

COPIES = 8
NAMES = {"Ant": "ant", "Hopper": "hopper", "HalfCheetah": "half_cheetah", "Walker2d": "walker"}
_CLONING_UPDATES, _CRITIC_ALONE = 3000, 8000
"""For so many first steps SAC's actor is held, since an untrained critic would undo the clone."""


class _Saver:
    """It saves policies under the seconds since it was made."""

    def __init__(self, out: str) -> None:
        self._out, self._start = out, time.process_time()

    @property
    def seconds(self) -> float:
        return time.process_time() - self._start

    def save(self, extractor: Any, network: torch.nn.Sequential, steps: int) -> None:
        """`extractor` standardises the observations, and `network` gives the likeliest action."""
        norm, path = extractor.normalize, f"{self._out}/{self.seconds:.1f}-{steps}.npz"
        arrays = {"mean": norm.running_mean, "std": (norm.running_var + norm.eps).sqrt()}
        for index, layer in enumerate(each for each in network if isinstance(each, torch.nn.Linear)):
            arrays |= {f"weight{index}": layer.weight.T, f"bias{index}": layer.bias}
        shape: Any = {
            "activation": type(network[1]).__name__.lower(),
            "squashed": isinstance(network[-1], torch.nn.Tanh),
        }
        np.savez(path, **shape, **{key: value.detach().numpy() for key, value in arrays.items()})


def _tuned(method: str, task: str) -> dict[str, Any]:
    name = f"scripts/config/tuned_hps/{method}_seals_{NAMES[task]}_best_hp_eval.json"
    return json.loads(files("imitation").joinpath(name).read_text())


def _transitions(path: str, at_least: int = 1) -> Transitions:
    """GAIL refuses a batch that is larger than the demonstrations."""
    data = dict(np.load(path))
    data = {key: np.concatenate([values] * -(-at_least // len(values))) for key, values in data.items()}
    count = len(data["obs"])
    return Transitions(**data, infos=np.array([{}] * count), dones=np.zeros(count, dtype=bool))


def _mean_of(policy: Any) -> torch.nn.Sequential:
    return torch.nn.Sequential(*policy.mlp_extractor.policy_net, policy.action_net)


def bc(task: str, path: str, envs: VecEnv, seed: int, out: str, marks: list[float]) -> None:
    tuned, spaces = _tuned("bc", task)["bc"], (envs.observation_space, envs.action_space)
    policy = FeedForward32Policy(*spaces, lambda _: 1.0, features_extractor_class=NormalizeFeaturesExtractor)
    trainer = BC(
        observation_space=spaces[0], action_space=spaces[1], rng=np.random.default_rng(seed), policy=policy,
        demonstrations=_transitions(path), device="cpu", custom_logger=logger.configure(out, []),
        **{key: tuned[key] for key in ("batch_size", "l2_weight", "optimizer_kwargs")},
    )  # fmt: skip
    saver = _Saver(out)
    trainer.train(**tuned["train_kwargs"], progress_bar=False)
    saver.save(policy.features_extractor, _mean_of(policy), 0)


def _clone(extractor: Any, network: torch.nn.Sequential, path: str) -> None:
    """Plain regression, since imitation's BC does not take SAC's policy. The normaliser then stays the log's."""
    data = _transitions(path)
    inputs, actions = extractor.train()(torch.tensor(data.obs).float()), torch.tensor(data.acts).float()
    extractor.normalize.update_stats = lambda batch: None
    optimiser = torch.optim.Adam(network.parameters(), 3e-3, fused=True)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, _CLONING_UPDATES)
    for rows in torch.randint(len(inputs), (_CLONING_UPDATES, 128)):
        optimiser.zero_grad()
        (network(inputs[rows]) - actions[rows]).square().mean().backward()
        optimiser.step()
        schedule.step()


def _gail(learner: Any, reward: Any, path: str, out: str, **given: Any) -> GAIL:
    return GAIL(
        demonstrations=_transitions(path, given["demo_batch_size"]), venv=learner.env, gen_algo=learner,
        reward_net=reward, allow_variable_horizon=True, log_dir=out, custom_logger=logger.configure(out, []), **given,
    )  # fmt: skip


def _train(
    step: Callable[[], Any], learner: Any, actor: tuple[Any, Any], path: str, out: str, marks: list[float]
) -> None:
    saver = _Saver(out)
    _clone(*actor, path)
    saver.save(*actor, 0)
    for mark in marks:
        if mark > saver.seconds:
            while saver.seconds < mark:
                step()
            saver.save(*actor, learner.num_timesteps)


def gail_ppo(task: str, path: str, envs: VecEnv, seed: int, out: str, marks: list[float]) -> None:
    tuned = _tuned("gail", task)
    batch = tuned["rl"]["batch_size"]
    shape = {"net_arch": [128, 128], "activation_fn": torch.nn.ReLU, "log_std_init": -2.0}
    learner = PPO(
        "MlpPolicy", envs, n_steps=batch // COPIES, seed=seed, device="cpu", **tuned["rl"]["rl_kwargs"],
        policy_kwargs=shape | {"features_extractor_class": NormalizeFeaturesExtractor},
    )  # fmt: skip
    reward = BasicRewardNet(envs.observation_space, envs.action_space, normalize_input_layer=RunningNorm)
    trainer = _gail(learner, NormalizedRewardNet(reward, RunningNorm), path, out, **tuned["algorithm_kwargs"])
    actor = learner.policy.features_extractor, _mean_of(learner.policy)
    _train(lambda: trainer.train(batch), learner, actor, path, out, marks)


def gail_sac(task: str, path: str, envs: VecEnv, seed: int, out: str, marks: list[float]) -> None:
    """The replay's rewards are today's discriminator's. There is one update for every four steps."""
    reward = BasicRewardNet(envs.observation_space, envs.action_space, normalize_input_layer=RunningNorm)
    rewarded = {
        "replay_buffer_class": ReplayBuffer,
        "reward_fn": lambda **rows: trainer.reward_train.predict_processed(**rows),
    }
    learner = SAC(
        "MlpPolicy", envs, learning_starts=0, gradient_steps=2, ent_coef=0.01, seed=seed, device="cpu",
        replay_buffer_class=ReplayBufferRewardWrapper, replay_buffer_kwargs=rewarded,
        policy_kwargs={"net_arch": [128, 128], "features_extractor_class": NormalizeFeaturesExtractor},
    )  # fmt: skip
    torch.nn.init.zeros_(learner.actor.log_std.weight)
    torch.nn.init.constant_(learner.actor.log_std.bias, -2.0)
    batch = 400
    trainer: Any = _gail(
        learner, reward, path, out, demo_batch_size=256, n_disc_updates_per_round=4, gen_train_timesteps=batch
    )
    network = torch.nn.Sequential(*learner.actor.latent_pi, learner.actor.mu, torch.nn.Tanh())

    def step() -> None:
        learner.actor.requires_grad_(learner.num_timesteps >= _CRITIC_ALONE)
        trainer.train(batch)

    _train(step, learner, (learner.actor.features_extractor, network), path, out, marks)


METHODS = {"bc": bc, "ppo": gail_ppo, "sac": gail_sac}


def main(task: str, path: str, method: str, seed: str, out: str, *marks: str) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(int(seed))
    envs = make_vec_env(f"{task}-v4", COPIES, seed=int(seed))
    METHODS[method](task, path, envs, int(seed), out, list(map(float, marks)))


if __name__ == "__main__":
    main(*sys.argv[1:])
