"""The outcome of an E step."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from qdqaem.arrays import Array


@dataclass(frozen=True, eq=False)
class Weights:
    """The outcome of one E step on N points with K states.

    Attributes:
        responsibilities: (N, K), ⟨k|exp(-β(H_i + Γ H_nc))|k⟩ / Z_i. Each row sums to 1.
        log_partition: (N,), ln Z_i.
        stderr: (N, K), the standard error of `responsibilities`, or None without shot noise.
        diagnostics: What the step took, as numbers. They go into the fit's history. The counts
            `circuits`, `shots`, `kept_shots`, `empty_points`, `jobs` and `device_seconds` are
            also added up over the fit, as is `resource_units` where IBM reports it. A step ran on
            circuits if `circuits` is above 0.
    """

    responsibilities: Array
    log_partition: Array
    stderr: Array | None = None
    diagnostics: Mapping[str, float] = field(default_factory=dict)
