"""The E step's circuit, for people who transpile and run it themselves."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import EvolutionCircuit, check_size
from qdqaem.errors import InputError
from qdqaem.estep.checks import check_step, energy_table
from qdqaem.estep.weights import Weights
from qdqaem.measured.counts import Counts, tally_counts
from qdqaem.measured.decode import weights_from_shots
from qdqaem.messages import counted
from qdqaem.mixers import Mixer, mixer_matrix


class EStepCircuit(EvolutionCircuit):
    """One point's E step as a parameterised Qiskit circuit, with its binding and its decoding.

    The energies, β and Γ enter only as rotation angles, so the circuit is transpiled once for a
    whole fit. It does no error mitigation; the backends do.

    Args:
        n_states: K, the number of components, up to 32.
        steps: The number of Trotter steps. More are nearer to the exact weights, and deeper.
        formula: "filtered" or "strang". It changes the angles, not the gates.
        mixer: "ring", "complete", "hypercube" or a symmetric (K, K) array.
        order: The order of Strang's formula, 1 or 2.
        ancillas: "fresh" spends a qubit on each post-selection and measures only at the end.
            "reuse" has a single one, which is measured in mid-circuit.

    Attributes:
        circuit: The `QuantumCircuit`. Its one classical register is called "outcome".
        kept_outcomes: (K,), the value of that register, as an integer, that stands for each
            state. Shots with any other value are discarded.
    """

    def __init__(
        self,
        n_states: int,
        steps: int = 2,
        formula: str = "filtered",
        mixer: Mixer = "ring",
        *,
        order: int = 2,
        ancillas: str = "fresh",
    ) -> None:
        matrix = mixer_matrix(mixer, check_size(n_states))
        super().__init__(matrix, steps, formula=formula, order=order, ancillas=ancillas)

    def pub(
        self,
        energies: ArrayLike,
        beta: float = 1.0,
        gamma: float = 1.2,
        *,
        circuit: QuantumCircuit | None = None,
    ) -> tuple[QuantumCircuit, Array]:
        """Return a V2 sampler's input, which runs the circuit once for each row of energies.

        Args:
            energies: (N, K), such as `model.energies(X)`.
            beta: The inverse temperature.
            gamma: The strength of the quantum term.
            circuit: A transpiled copy of `self.circuit` to run in its place.
        """
        angles = self.bind(self._table(energies, beta, gamma), beta, gamma)
        circuit = self.circuit if circuit is None else circuit
        names = [f"angle[{index}]" for index in range(angles.shape[1])]
        found = [angle.name for angle in getattr(circuit, "parameters", ())]
        if not isinstance(circuit, QuantumCircuit) or found != names:
            raise InputError(
                f"the circuit does not have this E step's {counted(len(names), 'parameter')}; "
                "give what the transpiler made of this object's circuit, before any binding"
            )
        return circuit, angles

    def weights(
        self, result: Any, energies: ArrayLike, beta: float = 1.0, gamma: float = 1.2
    ) -> Weights:
        """Turn a sampler's result for one `pub` into weights, with their standard errors.

        Args:
            result: The `SamplerPubResult`, such as `sampler.run([pub]).result()[0]`.
            energies: The energies that were given to `pub`.
            beta: The inverse temperature that was given to `pub`.
            gamma: The strength of the quantum term that was given to `pub`.
        """
        table = self._table(energies, beta, gamma)
        bits = getattr(getattr(result, "data", None), "outcome", None)
        if bits is None:
            raise InputError(
                "the result has no register called 'outcome'; give the result of one pub, "
                "such as sampler.run([pub]).result()[0]"
            )
        if (bits.shape, bits.num_bits) != ((len(table),), self.circuit.num_clbits):
            raise InputError(
                f"the result holds {counted(bits.size, 'circuit')} of "
                f"{counted(bits.num_bits, 'bit')}, not {len(table)} of {self.circuit.num_clbits}; "
                "give the energies that its pub was made from"
            )
        tally = tally_counts(
            Counts.of([result], ["outcome"]), (len(table), 1), self.kept_outcomes, None
        )
        scaling = self.product.scaling(table, beta, self.log_norm(beta, gamma))
        weights, shots = (
            weights_from_shots(tally, scaling, table, beta),
            bits.num_shots * len(table),
        )
        kept = int(tally.kept.sum())
        report = {"shots": shots, "kept_shots": kept, "kept_share": kept / max(shots, 1)}
        return replace(weights, diagnostics={**report, **weights.diagnostics})

    def _table(self, energies: ArrayLike, beta: float, gamma: float) -> Array:
        if (found := energy_table(energies).shape[1]) != len(self.mixer):
            raise InputError(
                f"the energies have {counted(found, 'column')}; give one for each state of the "
                f"circuit, {len(self.mixer)} in all"
            )
        return check_step(energies, beta, gamma, self.mixer)[0]

    def __repr__(self) -> str:
        return f"EStepCircuit({len(self.mixer)}, steps={self.steps}, formula={self.formula!r})"
