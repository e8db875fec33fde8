"""Child processes that run a user's simulator."""

import os
import signal
import threading
import time

import loky
import threadpoolctl


def process_pool(count: int) -> loky.ProcessPoolExecutor:
    """Return an executor with `count` processes.

    Unlike those of `multiprocessing`, they take any function that cloudpickle can send, do not run the user's main
    script again, and may have children of their own.
    """
    never_restart = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}  # A process that has grown still holds its simulator.
    return loky.ProcessPoolExecutor(count, initializer=_prepare, initargs=(os.getpid(),), env=never_restart)


def _prepare(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends this process.
    os.dup2(2, 1)  # A simulator's own printing must not spoil the parent's output.
    threadpoolctl.threadpool_limits(1)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its children, so each watches for that."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
