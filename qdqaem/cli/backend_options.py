"""The flags that choose the E step's backend, and what comes before a device is charged."""

import argparse
import dataclasses
import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from qdqaem.backends.names import BACKEND_NAMES, make_backend, names_a_device
from qdqaem.errors import InputError

if TYPE_CHECKING:
    from qdqaem.arrays import Array
    from qdqaem.backends.base import WeightBackend
    from qdqaem.mixers import Mixer

# Each flag's value goes to the backend's argument of this name, unless the flag is absent.
_PREFIX = "backend_"


def _steps(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto")
    return text if text == "auto" else int(text)


def _power(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def add_backend_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--backend` and its options. The command adds `--seed` and `--json` itself."""

    def option(group: Any, flag: str, text: str, name: str = "", **how: Any) -> None:
        destination = _PREFIX + (name or flag.removeprefix("--").replace("-", "_"))
        group.add_argument(flag, dest=destination, default=None, help=text, **how)

    step = parser.add_argument_group("the E step")
    step.add_argument(
        "--backend",
        default="exact",
        metavar="NAME",
        help=f"what computes the quantum E steps: {', '.join(BACKEND_NAMES)} or ibm:least-busy "
        "(default: exact)",
    )
    text = "the product formula (default: filtered, or strang if --steps M or --order is given)"
    option(step, "--formula", text, choices=("filtered", "strang"))
    text = "the number of Trotter steps, or auto (default: 12, or up to 4 with shots or noise)"
    option(step, "--steps", text, type=_steps, metavar="M")
    text = "the largest error in the responsibilities that --steps auto allows (default: 0.01)"
    option(step, "--step-tolerance", text, "tolerance", type=float, metavar="E")
    option(step, "--order", "the order of Strang's formula (default: 2)", type=int, choices=(1, 2))
    text = "make the state at β/P on circuits and raise it to the power P classically; 1 leaves "
    text += "all cooling to the circuit (default: auto, which is 1 unless βΓ is large)"
    option(step, "--power", text, type=_power, metavar="P")
    text = "the shots for each point in each E step "
    text += "(default: a device divides its budget among the circuits, and aer has no shot noise)"
    option(step, "--shots", text, type=int, metavar="S")
    text = "let similar points share at most this many circuits (default on a device: up to 64)"
    option(step, "--max-circuits", text, type=int, metavar="G")
    text = "a fresh ancilla for each post-selection, or one measured in mid-circuit "
    text += "(default on a device: whichever should have fewer errors)"
    option(step, "--ancillas", text, choices=("fresh", "reuse"))

    device = parser.add_argument_group("devices (fake:NAME and ibm:NAME)")
    text = "print the expected cost and error of the fit, and submit nothing"
    device.add_argument("--dry-run", action="store_true", help=text)
    device.add_argument(
        "--yes", action="store_true", help="accept the cost of a real device without being asked"
    )
    text = "the fit's budget of shots (default: no limit)"
    option(device, "--max-shots", text, type=int, metavar="S")
    text = "the fit's budget of device time; a larger one gives more accurate E steps "
    text += "(default: 300, or no limit with --shots)"
    option(device, "--max-device-seconds", text, type=float, metavar="T")
    record = device.add_mutually_exclusive_group()
    text = "record jobs in this file, so that the same command can resume "
    text += "(default on a real device: a file in the working folder)"
    option(record, "--checkpoint", text, metavar="FILE")
    option(record, "--no-checkpoint", "write no checkpoint", "checkpoint", action="store_false")
    text = "IBM's execution mode; a session's idle time is charged too (default: job)"
    option(device, "--mode", text, choices=("job", "batch", "session"))
    text = "the IBM instance to charge, by name or CRN (default: the account's, or a free one)"
    option(device, "--instance", text, metavar="NAME")
    text = "let a fake device run with this many times the errors that it reports (default: 1)"
    option(device, "--error-scale", text, type=float, metavar="F")
    text = "run at most this many circuits side by side (default: as many as have good qubits)"
    option(device, "--max-patches", text, type=int, metavar="P")
    text = "with --shots, points whose angles agree this closely share a circuit (default: 0.002)"
    option(device, "--share-tolerance", text, type=float, metavar="RADIANS")
    text = "give more shots to points that keep fewer than this after post-selection "
    text += "(default: a tenth of --shots)"
    option(device, "--min-kept", text, type=int, metavar="S")
    text = "turn off readout correction, the reference circuit, twirling and dynamical decoupling"
    option(device, "--no-mitigation", text, "mitigation", action="store_false")
    text = "run every E step with Γ > 0 on circuits, however small its quantum correction"
    option(device, "--no-hand-over", text, "hand_over", action="store_false")


def backend_from_arguments(arguments: argparse.Namespace) -> "WeightBackend":
    """Build the backend that the flags describe."""
    options = {
        name.removeprefix(_PREFIX): value
        for name, value in vars(arguments).items()
        if name.startswith(_PREFIX)
    }
    if options["tolerance"] is not None and options["steps"] != "auto":
        raise InputError("--step-tolerance only steers --steps auto; add that or leave it out")
    backend = make_backend(arguments.backend, seed=arguments.seed, **options)
    if arguments.dry_run and not names_a_device(arguments.backend):
        raise InputError("--dry-run needs a device; add --backend fake:NAME or ibm:NAME")
    return backend


def needs_preflight(backend: Any, arguments: argparse.Namespace) -> bool:
    """Whether there is an estimate to print or a cost to confirm."""
    return names_a_device(arguments.backend) and (arguments.dry_run or backend.charged)


def preflight(
    backend: Any,
    arguments: argparse.Namespace,
    energies: "Array",
    steps: Iterable[tuple[float, float]],
    mixer: "Mixer",
) -> bool:
    """Print a dry run's estimate, or get a real device's cost confirmed.

    Args:
        backend: From `backend_from_arguments`. The confirmation is recorded on it.
        arguments: The parsed flags.
        energies: (N, K), at the start of the fit.
        steps: The schedule, as (β, Γ) for each iteration.
        mixer: The fit's mixer.

    Returns:
        Whether the fit should go ahead.
    """
    if not needs_preflight(backend, arguments):
        return True
    estimate = backend.estimate(energies, steps, mixer=mixer)
    if arguments.dry_run:
        print(json.dumps(dataclasses.asdict(estimate)) if arguments.json else estimate)
        return False
    # With no time left a checkpoint can still be replayed, and the first new job is refused.
    if estimate.jobs == 0 or estimate.plan_used_up:
        return True
    left = f", {estimate.plan_left} left" if estimate.plan_left else ""
    payer = f"instance {estimate.instance!r} ({estimate.plan} plan{left})"
    if not (arguments.yes or sys.stdin.isatty()):
        raise InputError(
            f"{backend.name} is a real device, and this fit would take about "
            f"{estimate.device_seconds:,.0f} s from {payer}; pass --yes to accept that, "
            "or --dry-run for the details"
        )
    print(estimate, file=sys.stderr)
    if not arguments.yes:
        print(f"Run this on {backend.name}, charged to {payer}? [y/N] ", end="", file=sys.stderr)
        sys.stderr.flush()
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("nothing was submitted; answer y or pass --yes to use the device")
    backend.confirmed = True
    return True
