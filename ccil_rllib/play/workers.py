"""A series' episodes in the order of their numbers, played in this process or in several.

Episode n is always played by copy n % COPIES of a batch. Each row of the policy's arithmetic is then rounded alike
however many processes there are, and so the episodes are the same.
"""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Generator, Iterator
from multiprocessing.connection import Connection

import cloudpickle
import threadpoolctl

from ccil_rllib.errors import TrainingError, UserError
from ccil_rllib.play.episodes import COPIES, Played, Series
from ccil_rllib.play.outcomes import Outcomes

Episode = tuple[Outcomes, Played | None]


def in_order(series: Series, numbers: range, keep: int, workers: int) -> Generator[Episode, None, None]:
    """Episodes numbered below `keep` come with their steps. Close the generator to stop early."""
    workers = min(workers, -(-len(numbers) // COPIES))
    if workers <= 1:
        yield from _share(series, numbers, keep, 0, 1)
        return
    context, pipes = multiprocessing.get_context("spawn"), []
    with contextlib.ExitStack() as stack:
        for worker in range(workers):
            ours, theirs = context.Pipe()
            process = context.Process(target=_work, args=(theirs,), daemon=True)
            process.start()
            theirs.close()
            for cleanup in (ours.close, process.join, process.kill):
                stack.callback(cleanup)
            pipes.append((ours, cloudpickle.dumps((series, numbers, keep, worker, workers))))
        try:
            for pipe, job in pipes:
                pipe.send_bytes(job)
            for number in numbers:
                if isinstance(message := pipes[number // COPIES % workers][0].recv(), Exception):
                    raise message
                yield message
        except (EOFError, ConnectionError):
            raise TrainingError("A process that was playing episodes died. Try without --workers.") from None


def _share(series: Series, numbers: range, keep: int, worker: int, workers: int) -> Generator[Episode, None, None]:
    """The workers take rounds of COPIES episodes in turn."""

    def own(*copies: int) -> Iterator[int]:
        return (n for n in numbers if n // COPIES % workers == worker and n % COPIES in copies)

    queues = [own(copy) for copy in range(min(COPIES, numbers.stop))]
    waiting: dict[int, Episode] = {}
    with contextlib.closing(series.play(queues)) as ended:
        for wanted in own(*range(COPIES)):
            while wanted not in waiting:
                number, episode = next(ended)
                waiting[number] = Outcomes.of(episode), episode if number < keep else None
            yield waiting.pop(wanted)


def _work(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends this process
    os.dup2(2, 1)  # an environment's own printing must not spoil the parent's output
    threadpoolctl.threadpool_limits(1)
    with contextlib.suppress(EOFError, ConnectionError):  # the parent is gone
        try:
            for episode in _share(*cloudpickle.loads(pipe.recv_bytes())):
                pipe.send(episode)
        except (TrainingError, UserError) as error:
            pipe.send(error)
