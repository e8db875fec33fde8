"""A series' episodes in the order of their numbers, played in this process or in several.

Episode n is always played by copy n % COPIES of a batch. Each row of the policy's arithmetic is then rounded alike
however many processes there are, and so the episodes are the same.
"""

import contextlib
import itertools
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from ccil_rllib.errors import TrainingError
from ccil_rllib.play.episodes import COPIES, Played, Series
from ccil_rllib.play.outcomes import Outcomes
from ccil_rllib.processes import process_pool

Episode = tuple[Outcomes, Played | None]
_shares: list[Iterator[Episode]] = []
"""In a worker process, the episodes that are left of its share."""


def in_order(series: Series, numbers: range, keep: int, workers: int) -> Generator[Episode, None, None]:
    """Yield each episode's outcome, with its steps if its number is below `keep`. Close the generator to stop early."""
    rounds = numbers[::COPIES]
    workers = min(workers, len(rounds))
    if workers <= 1:
        yield from _share(series, numbers, keep, 0, 1)
        return
    pools = [process_pool(1) for _ in range(workers)]
    try:
        for worker, pool in enumerate(pools):
            pool.submit(_begin, series, numbers, keep, worker, workers)
        asked = (pool.submit(_next_round) for pool, _ in zip(itertools.cycle(pools), rounds))
        ahead = deque(itertools.islice(asked, 3 * workers))
        while ahead:
            ahead.extend(itertools.islice(asked, 1))
            yield from ahead.popleft().result()
    except BrokenExecutor:
        raise TrainingError("A process that was playing episodes died. Try without --workers.") from None
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _share(series: Series, numbers: range, keep: int, worker: int, workers: int) -> Generator[Episode, None, None]:
    """Play one worker's episodes. The workers take rounds of COPIES episodes in turn."""

    def own(copy: int, copies: int) -> Iterator[int]:
        return (n for n in numbers if (n - numbers.start) // COPIES % workers == worker and n % copies == copy)

    copies = min(COPIES if series.fresh else series.source.copies_for(COPIES), numbers.stop)
    waiting: dict[int, Episode] = {}
    with contextlib.closing(series.play([own(copy, copies) for copy in range(copies)])) as ended:
        for wanted in own(0, 1):
            while wanted not in waiting:
                number, episode = next(ended)
                waiting[number] = Outcomes.of(episode), episode if number < keep else None
            yield waiting.pop(wanted)


def _begin(*share: Any) -> None:
    _shares.append(_share(*share))


def _next_round() -> list[Episode]:
    return list(itertools.islice(_shares[0], COPIES))
