"""qdqaem circuit: draw, export and cost the E step's circuit."""

import argparse
import json
import math
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdqaem.atomic import claim_outputs, write_atomically
from qdqaem.backends.names import names_a_device
from qdqaem.errors import InputError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qdqaem.arrays import Array
    from qdqaem.circuits.evolution import EvolutionCircuit

_FORMAT_VERSION = 1
_DEFAULT_BETA, _DEFAULT_GAMMA = 1.0, 1.2
_MOST_GATES_ON_SCREEN = 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("-k", type=int, required=True, metavar="K", help="number of components, up to 32")
    add("--steps", type=int, default=1, metavar="M", help="steps of the formula (default: 1)")
    add("--order", type=int, default=2, help="order of the formula, 1 or 2 (default: 2)")
    add("--mixer", default="ring", help="ring (default), complete or hypercube")
    add(
        "--ancillas",
        default="fresh",
        help="fresh: one for each post-selection (default); reuse: one, measured in mid-circuit",
    )
    add("--backend", metavar="DEVICE", help="compile for fake:NAME or ibm:NAME; nothing is run")
    add(
        "--energies",
        type=_numbers,
        metavar="H,...",
        help="bind the angles for one point's K energies (write --energies=-1,2 for a leading "
        "minus); without it they stay parameters",
    )
    add("--beta", type=float, help=f"β, with --energies (default: {_DEFAULT_BETA})")
    add("--gamma", type=float, help=f"Γ, with --energies (default: {_DEFAULT_GAMMA})")
    add(
        "--out",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="write OpenQASM 3 (.qasm), QPY (.qpy) or a drawing (.txt, .svg, .png, .pdf); "
        "may be repeated",
    )
    add("--overwrite", action="store_true", help="replace files that exist")
    add("--json", action="store_true", help="print one JSON object instead of the drawing")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers like 0,1.5") from None


def run(arguments: argparse.Namespace) -> None:
    """Build the circuit, write the files asked for and print its resources."""
    from qdqaem.circuits.evolution import evolution_for
    from qdqaem.circuits.export import check_suffix, file_content
    from qdqaem.circuits.resources import compile_circuit, count_resources

    if arguments.energies is None and (arguments.beta, arguments.gamma) != (None, None):
        raise InputError("--beta and --gamma only set the angles of a point; add --energies")
    for path in arguments.out:
        check_suffix(path)
    evolution = evolution_for(
        arguments.k,
        arguments.mixer,
        arguments.steps,
        order=arguments.order,
        ancillas=arguments.ancillas,
    )
    angles, point = (None, None) if arguments.energies is None else _bind(evolution, arguments)
    claim_outputs(arguments.out, overwrite=arguments.overwrite)

    device = None if arguments.backend is None else _device(arguments.backend)
    # Compiled before binding, as in a fit, so that lucky angles do not flatter the resources.
    program = compile_circuit(evolution.circuit, device)
    drawn = evolution.circuit if device is None else program
    description = {
        "format_version": _FORMAT_VERSION,
        "n_components": arguments.k,
        "mixer": arguments.mixer,
        "steps": arguments.steps,
        "order": arguments.order,
        "ancillas": arguments.ancillas,
        "backend": arguments.backend,
        **asdict(count_resources(program)),
        "parameters": program.num_parameters,
        "kept_outcomes": evolution.kept_outcomes.tolist(),
        "point": point,
    }
    if angles is not None:
        program, drawn = program.assign_parameters(angles), drawn.assign_parameters(angles)
    program.metadata = description

    contents = {path: file_content(path, program=program, drawn=drawn) for path in arguments.out}
    for path, content in contents.items():
        write_atomically(path, content)
    if arguments.json:
        print(json.dumps(description, indent=2, allow_nan=False))
    else:
        _print_summary(drawn, description, arguments.out)


def _device(name: str) -> Any:
    from qdqaem.backends.devices import resolve_device

    if not names_a_device(name):
        raise InputError(f"--backend is {name!r}; give fake:NAME or ibm:NAME, or leave it out")
    return resolve_device(name)


def _bind(
    evolution: "EvolutionCircuit", arguments: argparse.Namespace
) -> tuple["Array", dict[str, Any]]:
    """One point's angles, and what a noiseless run of its circuit should give."""
    from qdqaem.backends.checks import check_step
    from qdqaem.backends.postselection import weights_from_shares
    from qdqaem.backends.product import noiseless_run

    if len(arguments.energies) != arguments.k:
        raise InputError(
            f"--energies has {len(arguments.energies)} numbers; give one for each of the "
            f"{arguments.k} components"
        )
    beta = _DEFAULT_BETA if arguments.beta is None else arguments.beta
    gamma = _DEFAULT_GAMMA if arguments.gamma is None else arguments.gamma
    energies, _ = check_step([arguments.energies], beta, gamma, evolution.mixer)
    binding, shares = noiseless_run(evolution, energies, beta, gamma)
    weights = weights_from_shares(shares, binding)
    return binding.angles[0], {
        # JSON has no infinity.
        "energies": [None if math.isinf(energy) else energy for energy in arguments.energies],
        "beta": beta,
        "gamma": gamma,
        "state_factors": binding.state_factors[0].tolist(),
        "log_scale": float(binding.log_scale[0]),
        "kept_share": weights.diagnostics["kept_share"],
        "weights": weights.responsibilities[0].tolist(),
        "log_partition": float(weights.log_partition[0]),
    }


def _print_summary(drawn: "QuantumCircuit", description: dict[str, Any], files: list[Path]) -> None:
    from qdqaem.circuits.export import text_drawing

    if drawn.size() <= _MOST_GATES_ON_SCREEN:
        print(text_drawing(drawn, columns=max(60, shutil.get_terminal_size().columns)))
    else:
        print(f"{drawn.size()} gates are too many to draw here; --out FILE.txt writes the drawing.")
    outcomes = (f"{value:0{drawn.num_clbits}b}" for value in description["kept_outcomes"])
    rows = {
        "compiled for": description["backend"] or "CX and one-qubit gates, fully connected",
        "qubits": description["qubits"],
        "depth": description["depth"],
        "two-qubit gates": description["two_qubit_gates"],
        "kept outcomes": " ".join(outcomes),
    }
    if point := description["point"]:
        rows["state factors"] = " ".join(f"{value:.4g}" for value in point["state_factors"])
        rows["noiseless weights"] = " ".join(f"{value:.4g}" for value in point["weights"])
        rows["shots kept"] = f"{point['kept_share']:.1%}"
    if files:
        rows["written"] = ", ".join(map(str, files))
    print()
    for label, value in rows.items():
        print(f"{label:<19}{value}")
