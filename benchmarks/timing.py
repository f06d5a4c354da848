"""Timing a call on a machine whose other work can only make it slower."""

import time
from collections.abc import Callable


def least_seconds(
    call: Callable[[], object],
    clock: Callable[[], float] = time.process_time,
    *,
    repeats: int = 3,
    at_least: float = 0.0,
) -> float:
    """The quickest of `repeats` calls, or of as many as take `at_least` seconds."""
    times: list[float] = []
    while len(times) < repeats or sum(times) < at_least:
        start = clock()
        call()
        times.append(clock() - start)
    return min(times)
