"""The E step's circuit, for people who transpile and run it themselves."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qdqaem.arrays import Array
from qdqaem.circuits.bases import basis_names
from qdqaem.circuits.evolution import EvolutionCircuit, check_size
from qdqaem.circuits.formula import ProductFormula
from qdqaem.errors import InputError
from qdqaem.estep.checks import energy_table
from qdqaem.estep.question import Question
from qdqaem.estep.states import States, variational_log_partition
from qdqaem.estep.weights import Weights
from qdqaem.measured.cost import Allowance, Placement
from qdqaem.measured.counts import Counts, tally_counts
from qdqaem.measured.decode import decode
from qdqaem.measured.plan import plan_step
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import counted
from qdqaem.mixers import Mixer, mixer_matrix
from qdqaem.validation import check_integer, check_number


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
        turned: Whether the register is measured in several bases, which gives its whole state.
            `density_matrices` and a `power` need that. It adds only one-qubit gates.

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
        turned: bool = False,
    ) -> None:
        matrix = mixer_matrix(mixer, check_size(n_states))
        product = ProductFormula(formula, check_integer("steps", steps), order)
        super().__init__(matrix, product, ancillas, bool(turned))

    @property
    def bases(self) -> list[str]:
        """The measurement settings, each with a letter for each qubit from the lowest up."""
        return basis_names(self._width)[: None if self.turned else 1]

    def pub(
        self,
        energies: ArrayLike,
        beta: float = 1.0,
        gamma: float = 1.2,
        *,
        circuit: QuantumCircuit | None = None,
        power: float = 1.0,
    ) -> tuple[QuantumCircuit, Array]:
        """Return a V2 sampler's input, which runs the circuit for each row and, within it, basis.

        Args:
            energies: (N, K), such as `model.energies(X)`.
            beta: The inverse temperature.
            gamma: The strength of the quantum term.
            circuit: A transpiled copy of `self.circuit` to run in its place.
            power: The circuit makes the state at β divided by this. Use about βΓ / 0.65.
        """
        asked = self._question(energies, beta, gamma, power)
        angles = self.bind(asked.energies, beta / power, gamma)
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
        self,
        result: Any,
        energies: ArrayLike,
        beta: float = 1.0,
        gamma: float = 1.2,
        *,
        power: float = 1.0,
    ) -> Weights:
        """Turn a sampler's result for one `pub` into weights, with their standard errors.

        Args:
            result: The `SamplerPubResult`, such as `sampler.run([pub]).result()[0]`.
            energies: The energies that were given to `pub`.
            beta: The inverse temperature that was given to `pub`.
            gamma: The strength of the quantum term that was given to `pub`.
            power: The power that was given to `pub`.
        """
        asked = self._question(energies, beta, gamma, power)
        table, circuits = asked.energies, len(asked.energies) * len(self.bases)
        bits = getattr(getattr(result, "data", None), "outcome", None)
        if bits is None:
            raise InputError(
                "the result has no register called 'outcome'; give the result of one pub, "
                "such as sampler.run([pub]).result()[0]"
            )
        if (bits.shape, bits.num_bits) != ((circuits,), self.circuit.num_clbits):
            raise InputError(
                f"the result holds {counted(bits.size, 'circuit')} of "
                f"{counted(bits.num_bits, 'bit')}, not {circuits} of {self.circuit.num_clbits}; "
                "give the energies that its pub was made from"
            )
        placement = Placement(self.product, np.empty((1, 0)), self.turned)
        recipe = Recipe(self.formula, self.order, self.steps, 0.0, unshared_rows=len(table))
        plan = replace(
            plan_step(recipe, asked, power, placement, Allowance()), shots=bits.num_shots
        )
        tally = tally_counts(Counts.of([result], ["outcome"]), (circuits, 1), plan.outcomes, None)
        weights = decode(plan, tally, table)
        shots, kept = bits.num_shots * circuits, int(tally.kept.sum())
        if isinstance(weights, States):
            weights = replace(weights, log_partition=variational_log_partition(weights, asked))
        report = {"shots": shots, "kept_shots": kept, "kept_share": kept / max(shots, 1)}
        return replace(weights, diagnostics={**report, **weights.diagnostics})

    def density_matrices(
        self,
        result: Any,
        energies: ArrayLike,
        beta: float = 1.0,
        gamma: float = 1.2,
        *,
        power: float = 1.0,
    ) -> Array:
        """Turn a turned circuit's result into (N, K, K) states, as `weights` does into weights."""
        states = self.weights(result, energies, beta, gamma, power=power)
        if not isinstance(states, States):
            raise InputError("this circuit measures only the diagonal; build it with turned=True")
        return states.matrices

    def _question(self, energies: ArrayLike, beta: float, gamma: float, power: float) -> Question:
        if check_number("power", power) < 1 or (power > 1 and not self.turned):
            raise InputError(f"power is {power!r}; give 1, or more for a circuit with turned=True")
        if (found := energy_table(energies).shape[1]) != len(self.mixer):
            raise InputError(
                f"the energies have {counted(found, 'column')}; give one for each state of the "
                f"circuit, {len(self.mixer)} in all"
            )
        return Question.checked(energies, beta, gamma, self.mixer)

    def __repr__(self) -> str:
        return f"EStepCircuit({len(self.mixer)}, steps={self.steps}, formula={self.formula!r})"
