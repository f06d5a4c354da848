"""qdqaem circuit: draw and export the E step's circuit, and count its gates."""

import argparse
import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdqaem.atomic import all_or_nothing, claim_outputs, write_atomically
from qdqaem.backends.names import names_a_device
from qdqaem.errors import InputError
from qdqaem.messages import counted

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


_DEFAULT_BETA, _DEFAULT_GAMMA = 1.0, 1.2
_MOST_GATES_ON_SCREEN = 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("-k", type=int, required=True, metavar="K", help="the number of components, up to 32")
    add("--steps", type=int, default=1, metavar="M", help="Trotter steps (default: 1)")
    text = "the product formula: strang (default), or filtered, which fits use; "
    text += "it has the same gates with better angles"
    add("--formula", default="strang", help=text)
    add("--order", type=int, default=2, help="order of Strang's formula, 1 or 2 (default: 2)")
    add("--mixer", default="ring", help="the mixer: ring (default), complete or hypercube")
    add(
        "--ancillas",
        default="fresh",
        help="fresh (default) gives each post-selection its own ancilla; reuse measures a single "
        "one in mid-circuit",
    )
    add("--backend", metavar="DEVICE", help="compile for fake:NAME or ibm:NAME; nothing is run")
    add(
        "--energies",
        type=_numbers,
        metavar="H,...",
        help="bind the angles for one point's K energies (write --energies=-1,2 for a leading "
        "minus); without it they stay parameters",
    )
    add(
        "--beta",
        type=float,
        help=f"the inverse temperature, with --energies (default: {_DEFAULT_BETA})",
    )
    add(
        "--gamma",
        type=float,
        help=f"the quantum term's strength, with --energies (default: {_DEFAULT_GAMMA})",
    )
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
    from qdqaem.backends.circuit import EStepCircuit
    from qdqaem.backends.circuit_export import described_point, exported
    from qdqaem.circuits.export import check_suffix, file_content

    if arguments.energies is None and (arguments.beta, arguments.gamma) != (None, None):
        raise InputError("--beta and --gamma only set the angles of a point; add --energies")
    for path in arguments.out:
        check_suffix(path)
    circuit = EStepCircuit(
        arguments.k,
        arguments.steps,
        arguments.formula,
        arguments.mixer,
        order=arguments.order,
        ancillas=arguments.ancillas,
    )
    point = None
    if arguments.energies is not None:
        if len(arguments.energies) != arguments.k:
            raise InputError(
                f"--energies has {counted(len(arguments.energies), 'number')}; give one for each "
                f"component, {arguments.k} in all"
            )
        beta = _DEFAULT_BETA if arguments.beta is None else arguments.beta
        gamma = _DEFAULT_GAMMA if arguments.gamma is None else arguments.gamma
        point = described_point(circuit, arguments.energies, beta, gamma)
    claim_outputs(arguments.out, overwrite=arguments.overwrite)

    device = None if arguments.backend is None else _device(arguments.backend)
    program, drawn = exported(circuit, point, device, arguments.mixer, arguments.backend)
    description = program.metadata

    contents = {path: file_content(path, program=program, drawn=drawn) for path in arguments.out}
    with all_or_nothing():
        for path, content in contents.items():
            write_atomically(path, content)
    if arguments.json:
        print(json.dumps(description, indent=2, allow_nan=False))
    else:
        _print_summary(drawn, description, arguments.out)


def _device(name: str) -> Any:
    from qdqaem.devices.lookup import resolve_device

    if not names_a_device(name):
        raise InputError(f"--backend is {name!r}; give fake:NAME or ibm:NAME, or leave it out")
    return resolve_device(name)


def _print_summary(drawn: "QuantumCircuit", description: dict[str, Any], files: list[Path]) -> None:
    from qdqaem.circuits.export import text_drawing

    if drawn.size() <= _MOST_GATES_ON_SCREEN:
        print(text_drawing(drawn, columns=max(60, shutil.get_terminal_size().columns)))
    else:
        print(f"{drawn.size()} gates are too many to draw here; --out FILE.txt writes the drawing.")
    outcomes = (f"{value:0{drawn.num_clbits}b}" for value in description["kept_outcomes"])
    rows = {
        "formula": description["formula"],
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
