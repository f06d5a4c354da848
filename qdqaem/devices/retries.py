"""Calls to a remote service: retried while the fault may pass, else reported in one line."""

import json
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar
from urllib.parse import urlsplit

from qdqaem.errors import DeviceError, QdqaemError

_logger = logging.getLogger(__name__)
_Answer = TypeVar("_Answer")

# They add up to more than the minute for which a rate limit lasts.
_PAUSES = (1, 2, 4, 8, 16, 32, 64)
# The IBM client reports -1 when no response came, and when it has used up its own retries.
_NO_ANSWER = -1
_PASSING_STATUSES = frozenset({_NO_ANSWER, 408, 429, *range(500, 600)})
_SWALLOWING_MODULES = (
    "qiskit_ibm_runtime.qiskit_runtime_service",
    "qiskit_ibm_runtime.accounts.account",
)


def with_retries(
    action: Callable[[], _Answer], *, purpose: str, remedy: str, pauses: tuple[int, ...] = _PAUSES
) -> _Answer:
    """Call `action`, pausing for twice as long after each transient error.

    Args:
        action: The call. It must be safe to repeat.
        purpose: What it does, to follow "could not".
        remedy: How to go on once the cause of a lasting failure is gone.
        pauses: The seconds before each further attempt.
    """
    remaining = iter(pauses)
    while True:
        try:
            return action()
        except QdqaemError:
            raise
        except Exception as error:
            seconds = next(remaining, None) if is_transient(error) else None
            failure = f"could not {purpose} ({describe(error)})"
            if seconds is None:
                raise DeviceError(f"{failure}; {_condition(error)}{remedy}") from error
            _logger.info("%s; trying again in %d s", failure, seconds)
            pause(seconds)


def pause(seconds: float) -> None:
    """Wait for the service. All waiting goes through here."""
    time.sleep(seconds)


def now() -> float:
    """Return the seconds on the clock that `pause` waits by."""
    return time.monotonic()


@contextmanager
def swallowed_errors() -> Iterator[list[BaseException]]:
    """Collect the errors that IBM's client only logs, and keep those lines off the screen.

    The client takes any failure to list an instance's devices for an empty list, and any failure
    to read its plan for an unknown one. It then blames the instance or the device's name.
    """
    errors: list[BaseException] = []
    outer = sys.exc_info()[1]

    def collect(record: logging.LogRecord) -> bool:
        if (error := sys.exc_info()[1]) is not None and error is not outer:
            errors.append(error)
        return record.levelno != logging.WARNING

    levels = {logger: logger.level for logger in map(logging.getLogger, _SWALLOWING_MODULES)}
    for logger in levels:
        logger.addFilter(collect)
        logger.setLevel(min(logger.getEffectiveLevel(), logging.WARNING))
    try:
        yield errors
    finally:
        for logger, level in levels.items():
            logger.removeFilter(collect)
            logger.setLevel(level)


def raise_transient(errors: list[BaseException]) -> None:
    """Raise the first of some swallowed errors that may pass, so that the call is retried."""
    for error in filter(is_transient, errors):
        raise error


def describe(error: BaseException) -> str:
    """Return the cause of another library's error as one short line without the API token."""
    status, request = http_status(error), _attribute(error, "request")
    if (code := error_code(error)) is not None:
        text = f"HTTP {status}, error {code}: {_error_body(error).get('message', '')}"
    elif status is not None and status != _NO_ANSWER:
        text = f"HTTP {status}: {_error_body(error).get('message') or _response(error).reason}"
    elif request is not None:
        innermost = str(list(_causes(error))[-1])
        text = f"{urlsplit(request.url).hostname} could not be reached: {innermost}"
    else:
        text = str(getattr(error, "message", error))
    text = " ".join(text.split()).rstrip(".") or type(error).__name__
    if token := os.environ.get("QISKIT_IBM_TOKEN"):
        text = text.replace(token, "***")
    return text[:300]


def is_transient(error: BaseException) -> bool:
    """Say whether the same call may succeed later."""
    return http_status(error) in _PASSING_STATUSES


def http_status(error: BaseException) -> int | None:
    """Return the status behind an error: -1 if no answer came, None if no request failed."""
    if (response := _response(error)) is not None:
        return response.status_code
    # The errors of `requests` are OSErrors too, but not the built-in ConnectionError.
    lost = any(
        isinstance(cause, ConnectionError | TimeoutError)
        or hasattr(cause, "request")
        or getattr(cause, "status_code", None) == _NO_ANSWER
        for cause in _causes(error)
    )
    return _NO_ANSWER if lost else None


def error_code(error: BaseException) -> int | None:
    """Return the number that IBM's registry of errors has for a refused request."""
    code = str(_error_body(error).get("code"))
    return int(code) if code.isdecimal() else None


def _condition(error: BaseException) -> str:
    """Return what must change before a failed call is worth repeating."""
    if is_transient(error):
        return "once the connection and the service are back, "
    if http_status(error) in (401, 403):
        return "once the account has a valid API key with access to the instance, "
    return "once that is put right, "


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    # The IBM client wraps network errors with `from None`, which leaves them in __context__.
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def _attribute(error: BaseException, *names: str) -> Any:
    values = (getattr(cause, name, None) for cause in _causes(error) for name in names)
    return next((value for value in values if value is not None), None)


def _response(error: BaseException) -> Any:
    response = _attribute(error, "response", "http_response")
    return response if hasattr(response, "status_code") else None


def _error_body(error: BaseException) -> dict[str, Any]:
    """Return the code and message in the body of a refusal, if it has them."""
    try:
        body = json.loads(_response(error).text)
        return dict(body["errors"][0]) if "errors" in body else {"message": body["errorMessage"]}
    except (AttributeError, LookupError, TypeError, ValueError):
        return {}
