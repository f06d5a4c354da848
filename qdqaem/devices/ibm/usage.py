"""Reading IBM's figures of usage, which are in seconds, in resource units, or in both.

There is no fixed rate between the two, so neither is ever worked out from the other. Where the
charged time is no longer sent, device time comes from the service's clocks.
"""

from datetime import datetime
from typing import Any, NamedTuple

from qdqaem.measured.cost import JOB_OVERHEAD_SECONDS, Remainder


class Usage(NamedTuple):
    """What a job or a session has taken so far. A figure that the service does not give is None.

    Attributes:
        seconds: The device time that is charged.
        resource_units: What is billed.
        clocked: How long its circuits ran, or how long the session has lasted.
        final: Whether that is all.
        at_most: The most time that an ended job can be charged.
    """

    seconds: float | None = None
    resource_units: float | None = None
    clocked: float | None = None
    final: bool = False
    at_most: float | None = None


def job_usage(metrics: dict[str, Any]) -> Usage:
    """Read a job's metrics. The client's own `usage` gives 0 while it is pending."""
    usage, times = metrics.get("usage") or {}, metrics.get("timestamps") or {}
    seconds, units = usage.get("qpu_charge_time_seconds"), usage.get("value")
    final = (seconds, units) != (None, None) and usage.get("status", "pending") != "pending"
    clocked = (metrics.get("circuits_execution_time_ns") or 0) / 1e9 or None
    at_most = _span(times.get("running"), times.get("finished"))
    if at_most is None and clocked is not None:
        at_most = clocked + JOB_OVERHEAD_SECONDS
    return Usage(seconds, units, clocked, final, at_most)


def session_usage(details: dict[str, Any]) -> Usage:
    """Read a session's details. It lasts from its first job until it is closed and idle."""
    ends = (details.get(name) for name in ("closed_at", "last_job_completed"))
    spans = [_span(details.get("started_at") or details.get("activated_at"), end) for end in ends]
    return Usage(
        details.get("usage_time"),
        (details.get("usage") or {}).get("value"),
        max(filter(None, spans), default=None),
        final=details.get("state") == "closed",
    )


def remainder(usage: dict[str, Any]) -> Remainder:
    """Read an instance's usage."""
    left = Remainder(usage.get("usage_remaining_seconds"), usage.get("usage_remaining_ru"))
    if not usage.get("usage_limit_reached"):
        return left
    # The limit may be the account's, of which the instance shows nothing.
    in_units = any(name.endswith("_ru") and value is not None for name, value in usage.items())
    in_seconds = not in_units or usage.get("usage_consumed_seconds") is not None
    return Remainder(0.0 if in_seconds else None, 0.0 if in_units else None)


def _span(start: str | None, end: str | None) -> float | None:
    if not (start and end):
        return None
    return (datetime.fromisoformat(end) - datetime.fromisoformat(start)).total_seconds()
