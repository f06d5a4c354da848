"""Make the gallery: python circuits/generate.py --overwrite. Needs the ibm extra."""

import argparse
import contextlib
import io
import json
from pathlib import Path
from typing import Any

from qdqaem.atomic import claim_outputs, write_atomically
from qdqaem.cli.main import main as qdqaem
from qdqaem.errors import InputError

SIZES = (2, 3, 4, 7, 8)
STEPS = (1, 2)
ENERGIES = (0.4, 0.0, 1.5, 2.5, 0.9, 4.0, 3.0, 2.0)
DEVICE = "fake:torino"

PAGE = """\
# Circuit gallery

The E step's circuit with the ring mixer and the filtered formula, as OpenQASM 3 and as drawings.
Each file is bound to one example point at β = 1 and Γ = 1.2, and runs as it is.
[The method](../docs/explanation/method.md) explains the construction.
`python circuits/generate.py --overwrite` makes this folder, and
`qdqaem circuit -k K --steps M --formula filtered --out FILE` makes any other circuit. Strang's
formula has the same gates, with other angles.

| K | steps | files | qubits | depth | CX gates | shots kept | routed depth | routed CZ gates |
|---|---|---|---|---|---|---|---|---|
{rows}

The files assume that any two qubits can interact. The last two columns are for the same circuit
routed onto the heavy-hex map of `FakeTorino`.

## Reading the outcomes

The second line of each file is a comment that holds a JSON object.

1. Read the register `outcome` as an integer. The value `kept_outcomes[k]` stands for state k.
   Discard every other value.
2. Multiply the count of state k by `point.state_factors[k]`.
3. Divide by the sum. That gives `point.weights`, up to shot noise.
4. ln(sum / shots) + `point.log_scale` gives `point.log_partition`, which is ln Z.
"""


def describe(*arguments: str) -> dict[str, Any]:
    """Run `qdqaem circuit --json` and return what it prints."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = qdqaem(["circuit", "--json", *arguments])
    if status:
        raise SystemExit(status)
    return json.loads(output.getvalue())


def write_example(folder: Path, size: int, steps: int, *, overwrite: bool) -> str:
    """Write one circuit's files and return its row of the table."""
    stem = f"k{size}-steps{steps}"
    shape = ["--formula=filtered", f"-k={size}", f"--steps={steps}"]
    plain = describe(
        *shape,
        f"--energies={','.join(map(str, ENERGIES[:size]))}",
        f"--out={folder / stem}.qasm",
        f"--out={folder / stem}.svg",
        *(["--overwrite"] if overwrite else []),
    )
    routed = describe(*shape, f"--backend={DEVICE}")
    return (
        f"| {size} | {steps} | [program]({stem}.qasm), [drawing]({stem}.svg) | {plain['qubits']} "
        f"| {plain['depth']} | {plain['two_qubit_gates']} | {plain['point']['kept_share']:.0%} "
        f"| {routed['depth']} | {routed['two_qubit_gates']} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overwrite", action="store_true", help="replace the files that exist")
    overwrite = parser.parse_args().overwrite
    folder = Path(__file__).parent
    try:
        claim_outputs([folder / "README.md"], overwrite=overwrite)
    except InputError as error:
        parser.error(str(error))
    rows = [
        write_example(folder, size, steps, overwrite=overwrite) for size in SIZES for steps in STEPS
    ]
    write_atomically(folder / "README.md", PAGE.format(rows="\n".join(rows)))


if __name__ == "__main__":
    main()
