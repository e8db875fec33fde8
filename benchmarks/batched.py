"""The delivery van as one NumPy `VectorEnv` against single vans: in sampling, and in a whole certified run.

Times are the processor's, in one thread.
"""

import contextlib
import tempfile
import time
from pathlib import Path

import numpy as np

import ccil_rllib
from benchmarks.common import ROOT, print_table
from ccil_rllib.envs.source import EnvSource
from ccil_rllib.play.rollout import Sampler

VANS = {"Single": str(ROOT / "examples/delivery.py"), "Batched": str(ROOT / "examples/delivery_batched.py")}
SIZES = 8, 64, 512


def sampling_rate(env: str, policy: ccil_rllib.Policy, copies: int) -> float:
    """Return the steps a second, with the policy's arithmetic."""
    with contextlib.closing(EnvSource.parse(env).make_batch(copies, waits=True)) as envs:
        start = time.process_time()
        rollout = Sampler(envs).sample(policy, max(40_000 // copies, 200), np.random.default_rng(0))
        return rollout.live.sum() / (time.process_time() - start)


def measure(name: str, out: Path) -> list[str]:
    start = time.process_time()
    settings = {"steps": 20_000, "certify": True, "max_episode_cost": 200}
    summary = ccil_rllib.train(VANS[name], demos=[str(ROOT / "examples/delivery.csv")], out=out, settings=settings)
    seconds = time.process_time() - start
    rates = (f"{sampling_rate(VANS[name], ccil_rllib.load_policy(out), size):,.0f}" for size in SIZES)
    return [name, *rates, f"{seconds:.0f}", f"{summary['return']:.1f}", f"{summary['cost']:.2f}", summary["verdict"]]


if __name__ == "__main__":
    ccil_rllib.CCIL  # noqa: B018 (imported before any clock starts)
    with tempfile.TemporaryDirectory() as folder:
        header = ["Van", *(f"Steps/s, {size} copies" for size in SIZES), "Run, s", "Return", "Cost", "Verdict"]
        print_table(header, (measure(name, Path(folder, name)) for name in VANS))
