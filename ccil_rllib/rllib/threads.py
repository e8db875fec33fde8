"""One thread a process: the networks are small, and sweeps fill the cores with runs."""

import functools

import threadpoolctl
import torch


@functools.cache
def use_one_thread() -> None:
    torch.set_num_threads(1)
    threadpoolctl.threadpool_limits(1)
