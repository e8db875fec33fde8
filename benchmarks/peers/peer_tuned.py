"""imitation's GAIL or BC, with the settings that it ships for a task. It runs in the peer's environment.

Arguments: a task, a file of transitions, `gail` or `bc`, a seed, a folder, and the CPU seconds at which GAIL's policy
is saved there. BC's is saved at its end. Each file is named after its seconds. Prints the simulator's steps.
"""

import json
import sys
import time
from importlib.resources import files
from typing import Any

import numpy as np
import torch
from imitation.algorithms.adversarial.gail import GAIL
from imitation.algorithms.bc import BC
from imitation.data.types import Transitions
from imitation.policies.base import FeedForward32Policy, NormalizeFeaturesExtractor
from imitation.rewards.reward_nets import BasicRewardNet, NormalizedRewardNet
from imitation.util import logger
from imitation.util.networks import RunningNorm
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnv

COPIES = 8
NAMES = {"Hopper": "hopper", "HalfCheetah": "half_cheetah", "Walker2d": "walker"}


def _save(policy: ActorCriticPolicy, path: str, activation: str) -> None:
    layers = [*(m for m in policy.mlp_extractor.policy_net if isinstance(m, torch.nn.Linear)), policy.action_net]
    norm = policy.features_extractor.normalize
    arrays = {"mean": norm.running_mean, "std": (norm.running_var + norm.eps).sqrt(), "log_std": policy.log_std}
    for index, layer in enumerate(layers):
        arrays |= {f"weight{index}": layer.weight.T, f"bias{index}": layer.bias}
    np.savez(path, activation=activation, **{name: array.detach().numpy() for name, array in arrays.items()})


def _tuned(method: str, task: str) -> dict[str, Any]:
    name = f"scripts/config/tuned_hps/{method}_seals_{NAMES[task]}_best_hp_eval.json"
    return json.loads(files("imitation").joinpath(name).read_text())


def _transitions(path: str, at_least: int = 1) -> Transitions:
    """GAIL refuses a batch that is larger than the demonstrations."""
    data = dict(np.load(path))
    data = {key: np.concatenate([values] * -(-at_least // len(values))) for key, values in data.items()}
    count = len(data["obs"])
    return Transitions(**data, infos=np.array([{}] * count), dones=np.zeros(count, dtype=bool))


def bc(task: str, path: str, envs: VecEnv, seed: int, out: str, marks: list[float]) -> int:
    tuned, spaces = _tuned("bc", task)["bc"], (envs.observation_space, envs.action_space)
    torch.manual_seed(seed)
    policy = FeedForward32Policy(*spaces, lambda _: 1.0, features_extractor_class=NormalizeFeaturesExtractor)
    trainer = BC(
        observation_space=spaces[0], action_space=spaces[1], rng=np.random.default_rng(seed), policy=policy,
        demonstrations=_transitions(path), device="cpu", custom_logger=logger.configure(out, []),
        **{key: tuned[key] for key in ("batch_size", "l2_weight", "optimizer_kwargs")},
    )  # fmt: skip
    start = time.process_time()
    trainer.train(**tuned["train_kwargs"], progress_bar=False)
    _save(policy, f"{out}/{time.process_time() - start:.1f}.npz", "tanh")
    return 0


def gail(task: str, path: str, envs: VecEnv, seed: int, out: str, marks: list[float]) -> int:
    tuned = _tuned("gail", task)
    given, batch = tuned["policy"]["policy_kwargs"], tuned["rl"]["batch_size"]
    activation = given.get("activation_fn", {"py/type": ".Tanh"})["py/type"].rpartition(".")[2]
    shape = {"net_arch": given.get("net_arch", [[32, 32]])[0], "activation_fn": getattr(torch.nn, activation)}
    learner = PPO(
        "MlpPolicy", envs, n_steps=batch // COPIES, seed=seed, device="cpu", **tuned["rl"]["rl_kwargs"],
        policy_kwargs=shape | {"features_extractor_class": NormalizeFeaturesExtractor},
    )  # fmt: skip
    reward = BasicRewardNet(envs.observation_space, envs.action_space, normalize_input_layer=RunningNorm)
    trainer = GAIL(
        demonstrations=_transitions(path, tuned["algorithm_kwargs"]["demo_batch_size"]),
        venv=envs,
        gen_algo=learner,
        reward_net=NormalizedRewardNet(reward, RunningNorm),
        allow_variable_horizon=True,
        log_dir=out,
        custom_logger=logger.configure(out, []),
        **tuned["algorithm_kwargs"],
    )
    start = time.process_time()
    for mark in marks:
        while (seconds := time.process_time() - start) < mark:
            trainer.train(batch)
        _save(learner.policy, f"{out}/{seconds:.1f}.npz", activation.lower())
    return learner.num_timesteps


def main(task: str, path: str, method: str, seed: str, out: str, *marks: str) -> None:
    torch.set_num_threads(1)
    envs = make_vec_env(f"{task}-v4", COPIES, seed=int(seed))
    print({"bc": bc, "gail": gail}[method](task, path, envs, int(seed), out, list(map(float, marks))))


if __name__ == "__main__":
    main(*sys.argv[1:])
