"""python write_lerobot.py OUT, with lerobot 0.4.4. With no pictures, an empty module can stand in for torchvision."""

import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import truth

sys.modules["torchvision"] = types.SimpleNamespace(transforms=None, __spec__=sys.__spec__)
from lerobot.datasets.lerobot_dataset import LeRobotDataset  # noqa: E402

out = Path(sys.argv[1])
shapes = {"observation.state": (3,), "action": (1,), "next.reward": (1,)}
features = {name: {"dtype": "float32", "shape": shape, "names": None} for name, shape in shapes.items()}
dataset = LeRobotDataset.create("local/cart", 10, features, root=out / "lerobot", use_videos=False)
for number in range(4):
    one = truth.episode(number)
    for step in zip(one["obs"], one["actions"], one["rewards"][:, None], strict=False):
        dataset.add_frame(dict(zip(shapes, step, strict=True)) | {"task": "drive"})
    dataset.save_episode()
dataset.finalize()

# LeRobot adds its `_is_pad` flags to the items that it loads with `delta_timestamps`. Saved again, they are columns.
now = {"observation.state": [0.0], "action": [0.0]}
items = LeRobotDataset("local/cart", root=out / "lerobot", delta_timestamps=now, video_backend="pyav")
rows = [{key: np.asarray(value).tolist() for key, value in items[i].items()} for i in range(len(items))]
pd.DataFrame(rows).to_parquet(out / "lerobot_padded.parquet")
