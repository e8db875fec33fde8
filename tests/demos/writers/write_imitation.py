"""python write_imitation.py OUT, with imitation 1.0.1 and datasets 4."""

import sys
from pathlib import Path

import datasets
import numpy as np
import truth
from imitation.data import huggingface_utils, serialize, types

out, trajectories = Path(sys.argv[1]), []
for number in range(4):
    one = truth.episode(number)
    infos = [{"cost": float(c), "wear": np.float32(2 * c), "load": np.array([0, 3 * c])} for c in one["costs"]]
    infos[-1]["bill"] = np.float64(one["costs"].sum())
    trajectories.append(types.TrajectoryWithRew(one["obs"], one["actions"], np.array(infos), True, one["rewards"]))
serialize.save(out / "imitation", trajectories)
dataset = huggingface_utils.trajectories_to_dataset(trajectories)
dataset.save_to_disk(str(out / "imitation_shards"), num_shards=2)
dataset.to_parquet(out / "imitation.parquet")  # as on the Hugging Face Hub

seen, actions, rewards, terminals, timeouts = truth.end_to_end()
columns = {"obs": seen[:, None], "action": actions, "reward": rewards, "terminated": terminals, "truncated": timeouts}
table = datasets.Dataset.from_dict(columns).cast_column("obs", datasets.Array2D((1, 3), "float32"))
table.to_parquet(out / "datasets_extension.parquet")
table.save_to_disk(str(out / "datasets_steps"))
