"""imitation's GAIL with the settings that it ships for a task, for a given CPU time. It runs in the peer's environment.

Arguments: a task, a file of transitions, seconds, a seed, and a file for the policy's weights. Prints its steps.
"""

import json
import sys
import tempfile
import time
from importlib.resources import files

import numpy as np
import torch
from imitation.algorithms.adversarial.gail import GAIL
from imitation.data.types import Transitions
from imitation.policies.base import NormalizeFeaturesExtractor
from imitation.rewards.reward_nets import BasicRewardNet, NormalizedRewardNet
from imitation.util import logger
from imitation.util.networks import RunningNorm
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.policies import ActorCriticPolicy

COPIES = 8
NAMES = {"Hopper": "hopper", "HalfCheetah": "half_cheetah", "Walker2d": "walker"}


def _save(policy: ActorCriticPolicy, path: str, activation: str) -> None:
    layers = [*(m for m in policy.mlp_extractor.policy_net if isinstance(m, torch.nn.Linear)), policy.action_net]
    norm = policy.features_extractor.normalize
    arrays = {"mean": norm.running_mean, "std": (norm.running_var + norm.eps).sqrt(), "log_std": policy.log_std}
    for index, layer in enumerate(layers):
        arrays |= {f"weight{index}": layer.weight.T, f"bias{index}": layer.bias}
    np.savez(path, activation=activation, **{name: array.detach().numpy() for name, array in arrays.items()})


def main(task: str, path: str, seconds: str, seed: str, out: str) -> None:
    torch.set_num_threads(1)
    name = f"scripts/config/tuned_hps/gail_seals_{NAMES[task]}_best_hp_eval.json"
    tuned = json.loads(files("imitation").joinpath(name).read_text())
    envs, data = make_vec_env(f"{task}-v4", COPIES, seed=int(seed)), dict(np.load(path))
    given = tuned["policy"]["policy_kwargs"]
    activation = given.get("activation_fn", {"py/type": ".Tanh"})["py/type"].rpartition(".")[2]
    shape = {"net_arch": given.get("net_arch", [[32, 32]])[0], "activation_fn": getattr(torch.nn, activation)}
    batch, count = tuned["rl"]["batch_size"], len(data["obs"])
    learner = PPO(
        "MlpPolicy", envs, n_steps=batch // COPIES, seed=int(seed), device="cpu", **tuned["rl"]["rl_kwargs"],
        policy_kwargs=shape | {"features_extractor_class": NormalizeFeaturesExtractor},
    )  # fmt: skip
    reward = BasicRewardNet(envs.observation_space, envs.action_space, normalize_input_layer=RunningNorm)
    rows = tuned["algorithm_kwargs"]["demo_batch_size"]
    repeats = -(-rows // count)  # it refuses a batch that is larger than the demonstrations
    data = {key: np.concatenate([values] * repeats) for key, values in data.items()}
    with tempfile.TemporaryDirectory() as logs:
        trainer = GAIL(
            demonstrations=Transitions(
                **data, infos=np.array([{}] * count * repeats), dones=np.zeros(count * repeats, dtype=bool)
            ),
            venv=envs,
            gen_algo=learner,
            reward_net=NormalizedRewardNet(reward, RunningNorm),
            allow_variable_horizon=True,
            log_dir=logs,
            custom_logger=logger.configure(logs, []),
            **tuned["algorithm_kwargs"],
        )
        end = time.process_time() + float(seconds)
        while time.process_time() < end:
            trainer.train(batch)
    _save(learner.policy, out, activation.lower())
    print(learner.num_timesteps)


if __name__ == "__main__":
    main(*sys.argv[1:])
