"""The progress bar of a verbose fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    shown: bool, interval: int
) -> Iterator[Callable[[int, int | None, float], None] | None]:
    """Yield a function that moves a bar on standard error, or None if no bar is wanted."""
    if not shown:
        yield None
        return
    from tqdm import tqdm

    with tqdm(desc="fitting", leave=False, miniters=interval, maxinterval=1) as bar:

        def advance(done: int, total: int | None, free_energy: float) -> None:
            bar.total = total
            bar.set_postfix_str(f"G = {free_energy:.3f}", refresh=False)
            bar.update(done - bar.n)

        yield advance
