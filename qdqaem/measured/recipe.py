"""Every choice that a backend's arguments stand for."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Literal


@dataclass(frozen=True)
class Recipe:
    """How a backend turns an E step into circuits and counts into weights.

    The fields that are not listed are the backends' arguments of the same name.

    Attributes:
        steps: A number, "auto" for as many as `tolerance` needs, or "deepest" for as many as the
            error rates allow.
        grows: Whether `steps` is only the least number, which rises with βΓ.
        variational: Whether ln Z is the bound from the state, rather than from the kept shots.
        shots: For each group of rows. None divides a budget, or without noise is no shot noise.
        grouping: Which rows share a circuit: "clusters" of similar ones, those with the same
            "angles", the same on their "mean angles", or none but some "nodes" get one.
        unshared_rows: In a table of up to this many rows, each gets a circuit of its own.
        decoder: The name of what turns the groups' counts into the rows' weights.
        reference: Whether noisy circuits also run at Γ = 0, to measure the noise.
        placement: Changes what the circuits are compiled for.
        avoided: The qubits of patches that have turned out bad.
        rehearses: Whether a fake device behind a user's sampler takes device time.
        renews_budget: Whether each call outside a fit has the whole budget again.
        recorded: Whether jobs are charged or go into a checkpoint.
    """

    formula: str
    order: int
    steps: int | Literal["auto", "deepest"]
    tolerance: float
    power: float | Literal["auto"] = 1.0
    grows: bool = False
    variational: bool = False
    shots: int | None = None
    grouping: str = "clusters"
    unshared_rows: float = 0
    max_circuits: int | None = None
    share_tolerance: float = 0.002
    decoder: str = "shared"
    min_kept: int = 0
    mitigation: bool = False
    reference: bool = False
    ancillas: str = "auto"
    max_patches: int | None = None
    placement: Callable[[Any], Any] = copy
    avoided: frozenset[int] = frozenset()
    rehearses: bool = False
    hand_over: bool = False
    max_shots: int | None = None
    max_device_seconds: float | None = None
    renews_budget: bool = False
    confirmed: bool = False
    recorded: bool = False

    def with_shots(
        self, shots: int | None, max_circuits: int | None, min_kept: int | None = None
    ) -> "Recipe":
        """The recipe for a noisy circuit. With `shots`, only the same angles share by default."""
        if shots is None:
            return replace(self, max_circuits=max_circuits)
        return replace(
            self,
            shots=shots,
            max_circuits=max_circuits,
            grouping="clusters" if max_circuits else "angles",
            min_kept=shots // 10 if min_kept is None else min_kept,
        )
