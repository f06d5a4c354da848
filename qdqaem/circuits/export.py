"""Writing a circuit as a program or as a drawing, by the file's suffix."""

import io
import json
from pathlib import Path

from qiskit import QuantumCircuit, qasm3, qpy

from qdqaem.errors import InputError

_SUFFIXES = (".qasm", ".qpy", ".txt", ".svg", ".png", ".pdf")
_MOST_GATES_IN_PICTURE = 1000


def check_suffix(path: Path) -> None:
    """Refuse a file whose suffix names no format."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path} names no format; end it in one of {', '.join(_SUFFIXES)}")


def file_content(path: Path, *, program: QuantumCircuit, drawn: QuantumCircuit) -> str | bytes:
    """Return what belongs in `path`: `program` with its metadata, or a drawing of `drawn`."""
    suffix = path.suffix.lower()
    if suffix == ".qasm":
        # OpenQASM has no place for metadata, so it goes into a comment below the version line.
        version, rest = qasm3.dumps(program).split("\n", 1)
        return f"{version}\n// {json.dumps(program.metadata, allow_nan=False)}\n{rest}"
    if suffix == ".qpy":
        buffer = io.BytesIO()
        qpy.dump(program, buffer)
        return buffer.getvalue()
    if suffix == ".txt":
        return text_drawing(drawn, columns=120) + "\n"
    return _picture(drawn, suffix[1:])


def text_drawing(circuit: QuantumCircuit, *, columns: int) -> str:
    """Draw the wires that a circuit uses, folded to a width."""
    return str(circuit.draw("text", fold=columns, idle_wires=False))


def _picture(circuit: QuantumCircuit, kind: str) -> bytes:
    if circuit.size() > _MOST_GATES_IN_PICTURE:
        raise InputError(
            f"{circuit.size()} gates are too many for a picture; write a .txt drawing instead"
        )
    from matplotlib import pyplot, rc_context

    buffer = io.BytesIO()
    figure = circuit.draw("mpl", idle_wires=False)
    try:
        # Without a date or random ids, the same circuit gives the same file.
        with rc_context({"svg.hashsalt": "qdqaem"}):
            metadata = {"Date": None} if kind == "svg" else None
            figure.savefig(buffer, format=kind, bbox_inches="tight", metadata=metadata)
    finally:
        pyplot.close(figure)
    return buffer.getvalue()
