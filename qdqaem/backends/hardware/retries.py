"""Calls to a remote service: retried while the fault may pass, else reported in one line."""

import logging
import os
import time
from collections.abc import Callable
from typing import TypeVar

from qdqaem.errors import QdqaemError

_logger = logging.getLogger(__name__)
_Answer = TypeVar("_Answer")

_PAUSES = (1, 2, 4, 8, 16, 32, 64)
# The IBM client reports -1 when no response came, and also for 503.
_PASSING_STATUSES = frozenset({-1, 408, 429, *range(500, 600)})


class DeviceError(QdqaemError):
    """A device or its service could not be reached, or refused or failed a job."""


def with_retries(action: Callable[[], _Answer], *, purpose: str, remedy: str) -> _Answer:
    """Call `action`, pausing for twice as long after each transient error.

    Args:
        action: The call. It must be safe to repeat.
        purpose: What it does, to follow "could not".
        remedy: What the user can do if it fails for good.
    """
    pauses = iter(_PAUSES)
    while True:
        try:
            return action()
        except QdqaemError:
            raise
        except Exception as error:
            pause = next(pauses, None) if _is_transient(error) else None
            if pause is None:
                raise DeviceError(f"could not {purpose} ({describe(error)}); {remedy}") from error
            _logger.info("could not %s (%s); trying again in %d s", purpose, describe(error), pause)
            time.sleep(pause)


def describe(error: BaseException) -> str:
    """Return another library's error as one short line without the API token."""
    text = " ".join(str(getattr(error, "message", error)).split()) or type(error).__name__
    if token := os.environ.get("QISKIT_IBM_TOKEN"):
        text = text.replace(token, "***")
    return text[:300]


def _is_transient(error: BaseException | None) -> bool:
    # The IBM client wraps network errors with `from None`, which leaves them in __context__.
    while error is not None:
        if isinstance(status := getattr(error, "status_code", None), int):
            return status in _PASSING_STATUSES
        # The errors of `requests` are OSErrors too, but not the built-in ConnectionError.
        if isinstance(error, ConnectionError | TimeoutError) or hasattr(error, "request"):
            response = getattr(error, "response", None)
            return response is None or response.status_code in _PASSING_STATUSES
        error = error.__cause__ or error.__context__
    return False
