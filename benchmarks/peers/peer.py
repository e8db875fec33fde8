"""imitation's GAIL over sb3-contrib's TRPO, set to the `paper` recipe. It runs in an environment of its own.

Arguments: a Gymnasium id, a file of transitions, and a number of iterations. Prints steps a second.
"""

import sys
import tempfile
import time

import numpy as np
import torch
from imitation.algorithms.adversarial.gail import GAIL
from imitation.data.types import Transitions
from imitation.rewards.reward_nets import BasicRewardNet
from imitation.util import logger
from imitation.util.networks import RunningNorm
from sb3_contrib import TRPO
from stable_baselines3.common.env_util import make_vec_env

COPIES, BATCH, ITERATION = 8, 2000, 6000


def main(env_id: str, path: str, iterations: str) -> None:
    torch.set_num_threads(1)
    envs, data = make_vec_env(env_id, COPIES, seed=0), dict(np.load(path))
    count = len(data["obs"])
    learner = TRPO(
        "MlpPolicy", envs, n_steps=BATCH // COPIES, batch_size=128, gamma=0.995, gae_lambda=0.97, cg_max_steps=10,
        n_critic_updates=5, target_kl=0.01, policy_kwargs={"net_arch": [100, 100]}, seed=0, device="cpu",
        sub_sampling_factor=5,
    )  # fmt: skip
    spaces = envs.observation_space, envs.action_space
    with tempfile.TemporaryDirectory() as logs:
        trainer = GAIL(
            demonstrations=Transitions(**data, infos=np.array([{}] * count), dones=np.zeros(count, dtype=bool)),
            demo_batch_size=BATCH,
            venv=envs,
            gen_algo=learner,
            reward_net=BasicRewardNet(*spaces, hid_sizes=(100, 100), normalize_input_layer=RunningNorm),
            gen_train_timesteps=ITERATION,
            n_disc_updates_per_round=1,
            allow_variable_horizon=True,
            log_dir=logs,
            custom_logger=logger.configure(logs, []),
        )
        trainer.train(ITERATION)
        start = time.perf_counter()
        trainer.train(int(iterations) * ITERATION)
        print(int(iterations) * ITERATION / (time.perf_counter() - start))


if __name__ == "__main__":
    main(*sys.argv[1:])
