"""Compiling one point's circuit for a device or a noise model, and choosing its depth."""

import sys
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2

from qdqaem.arrays import Array
from qdqaem.circuits.evolution import EvolutionCircuit, evolution_for
from qdqaem.circuits.formula import ProductFormula
from qdqaem.circuits.mixer_forms import leaks_into_padding
from qdqaem.circuits.resources import Resources, compile_circuit, count_resources
from qdqaem.devices.chips import is_fake, job_limits
from qdqaem.devices.patches import Patches, choose_patches
from qdqaem.errors import InputError
from qdqaem.measured import fitted
from qdqaem.measured.recipe import Recipe
from qdqaem.messages import counted

# A noisy simulation takes four times as long with each qubit, and hundreds of times as long if it
# must follow each shot through a measurement in mid-circuit.
_QUBITS_SIMULATED_WITH_EASE, _MOST_FRESH_QUBITS_SIMULATED = 8, 11


@dataclass(frozen=True, eq=False)
class Compiler:
    """What circuits are compiled for, and how.

    Attributes:
        device: The device or simulator whose gates and couplings they must use, if any.
        pass_manager: The user's, which then does all the compiling.
        noise_model: The simulator's, if it can be seen.
        timed: Whether jobs take device time, or stand for jobs that would.
        noisy: False if the circuits are known to run without gate noise.
        mitigated: Whether a reference circuit removes that noise.
        noisy_gates: The gates that the simulator is known to have errors on.
        any_gates: Whether Aer runs any gates, so that `device` only steers towards those.
        named: Whether the sampler or the user named a device.
        counts_waits: Whether to judge circuits by the time that their qubits wait, too.
        avoided: Qubits that no patch may use.
        twirled: Whether the service adds the pulses of twirling and dynamical decoupling.
        job_limits: As in `Placement`.
    """

    device: BackendV2 | None
    pass_manager: Any = None
    noise_model: Any = None
    timed: bool = False
    noisy: bool = True
    mitigated: bool = False
    noisy_gates: frozenset[str] = frozenset()
    any_gates: bool = False
    named: bool = True
    counts_waits: bool = True
    avoided: frozenset[int] = frozenset()
    twirled: bool = False
    job_limits: tuple[int | None, int | None] = (None, None)

    @classmethod
    def of(cls, device: BackendV2 | None, sampler: Any, pass_manager: Any) -> "Compiler":
        """Find out what a sampler or a device runs, with what noise and within what limits."""
        return replace(cls._for_noise(device, sampler, pass_manager), job_limits=job_limits(device))

    @classmethod
    def _for_noise(cls, device: BackendV2 | None, sampler: Any, pass_manager: Any) -> "Compiler":
        aer = sys.modules.get("qiskit_aer")
        on_aer = aer is not None and isinstance(device, aer.AerSimulator)
        local = on_aer or isinstance(device, BasicSimulator | GenericBackendV2)
        timed = device is not None and (is_fake(device) or not local)
        if isinstance(device, BasicSimulator):
            return cls(None, pass_manager, noisy=False)  # It has no couplings and no size.
        model = _noise_model(device, sampler)
        gates = frozenset(model.noise_instructions if model else ()) - {"measure"}
        if device is not None and has_error_rates(device):
            return cls(device, pass_manager, model, timed, noisy_gates=gates)
        on_any = partial(cls, pass_manager=pass_manager, any_gates=True, named=device is not None)
        if model is not None:
            from qdqaem.simulation.noise_models import device_of_model

            couplings = device.coupling_map if device is not None else None
            described = device_of_model(model, sorted(couplings or ()))
            return on_any(described or device, noise_model=model, timed=timed, noisy_gates=gates)
        primitives = sys.modules.get("qiskit_aer.primitives")
        if device is None and primitives and isinstance(sampler, primitives.SamplerV2):
            from qdqaem.simulation.noise_models import probe_sampler

            described, gates = probe_sampler(sampler)
            return on_any(described, noisy_gates=gates)
        ideal = local or isinstance(sampler, StatevectorSampler)
        return cls(device, pass_manager, timed=timed, noisy=not ideal)

    def following(self, recipe: Recipe) -> "Compiler":
        """The compiler for a recipe's kind of placement and mitigation."""
        mitigated = recipe.reference and self.noisy
        return recipe.placement(replace(self, mitigated=mitigated, avoided=recipe.avoided))

    def cache(self) -> dict[Any, Any]:
        """A place for compiled circuits, which backends on one fake device share."""
        if not is_fake(self.device) or self.pass_manager or self.noise_model:
            return {}
        assert self.device is not None
        target = self.device.target
        # By content, since users change a snapshot's calibration to try things out.
        gates = [(name, list(target[name].items())) for name in sorted(target)]
        return _shared_cache(repr((self.device.name, gates, target.qubit_properties and [
            (qubit.t1, qubit.t2) for qubit in target.qubit_properties
        ])))  # fmt: skip

    @property
    def binding_device(self) -> BackendV2 | None:
        """The device whose gates and qubits the compiled circuit must keep to, if any."""
        return None if self.any_gates and self.pass_manager is not None else self.device

    def route(
        self, mixer: Array, formula: ProductFormula, ancillas: str, limit: int | None, turned: bool
    ) -> "Routed":
        """Compile the circuit. With `ancillas` at "auto", take the cheaper way to post-select."""

        def routed(mode: str) -> Routed:
            return Routed(self, evolution_for(mixer, formula, mode, turned=turned), limit)

        if ancillas != "auto":
            return routed(ancillas)
        fresh, reuse = routed("fresh"), routed("reuse")
        width = fresh.evolution.circuit.num_qubits
        if width == reuse.evolution.circuit.num_qubits:
            return fresh
        if self.device is not None and width > self.device.num_qubits:
            return reuse
        if self.device is None:
            return fresh
        if self.noisy and not self.timed:
            return reuse if width > _MOST_FRESH_QUBITS_SIMULATED else fresh
        try:
            if self.counts_waits and has_error_rates(self.device):
                return max(fresh, reuse, key=lambda one: one.patches.error_free_share)
            # Measuring in mid-circuit is slow, so a tie goes to fresh ancillas.
            return min(fresh, reuse, key=lambda one: one.resources.two_qubit_gates)
        except InputError:
            # A user's pass manager may hold a layout that fits only one of the two.
            return fresh if "circuit" in vars(fresh) else reuse

    def route_deepest(
        self, mixer: Array, name: str, order: int, ancillas: str, limit: int | None, turned: bool
    ) -> "Routed":
        """Compile the circuit with as many steps as the error rates allow."""
        for steps, least_share in fitted.STEPS_AND_LEAST_CLEAN_SHARE[
            leaks_into_padding(mixer), turned
        ]:
            routed = self.route(mixer, ProductFormula(name, steps, order), ancillas, limit, turned)
            circuit = routed.evolution.circuit
            hard = circuit.num_qubits > _QUBITS_SIMULATED_WITH_EASE or (
                ancillas == "auto" and routed.evolution.reuses_ancilla
            )
            if not self.timed and steps > 2 and hard:
                continue
            try:
                if routed.patches.error_free_share >= least_share:
                    return routed
            except InputError:
                continue  # Too wide for the device; fewer steps may fit.
        # Under a power the steps are short, and the exponential is the better factor.
        single = ProductFormula(name, 1, order, linear=name == "filtered" and not turned)
        return self.route(mixer, single, ancillas, limit, turned)


@dataclass(eq=False)
class Routed:
    """One point's circuit on the device's qubits. Each part is computed when it is first asked for.

    Attributes:
        limit: The most patches to place it on.
    """

    compiler: Compiler
    evolution: EvolutionCircuit
    limit: int | None

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The compiled circuit."""
        logical, compiler = self.evolution.circuit, self.compiler
        if compiler.pass_manager is not None:
            return _by_users_passes(logical, compiler.pass_manager, compiler.binding_device)
        return compile_circuit(logical, compiler.device)

    @cached_property
    def resources(self) -> Resources:
        return count_resources(self.circuit)

    @cached_property
    def patches(self) -> Patches:
        """Where its copies go."""
        device, stay = self.compiler.binding_device, self.compiler.pass_manager is not None
        if device is None:
            everything = list(range(self.circuit.num_qubits))
            patches = Patches(everything, np.array([everything]), error_free_share=1.0)
        else:
            options = {
                name: getattr(self.compiler, name)
                for name in ("mitigated", "counts_waits", "avoided", "twirled")
            }
            patches = choose_patches(self.circuit, device.target, self.limit, stay=stay, **options)
        if not self._errors:
            return patches
        # A noise model is tied to the qubits' numbers, so the circuit stays where it is.
        share = float(np.prod([error.clean_share for error in self._errors]))
        return Patches(patches.active, np.array([patches.active]), share)

    def ignored_noise(self) -> str | None:
        """Say so if the noise model has gate errors, yet none falls on this circuit."""
        gates = self.compiler.noisy_gates
        used = set(self.circuit.count_ops()) - {"measure", "barrier"}
        hidden = self.compiler.noise_model is None
        if not gates or (gates & used if hidden else any(e.on_gate for e in self._errors)):
            return None
        remedy = "add errors for those gates and qubits"
        if self.compiler.pass_manager is not None:
            remedy += ", or build the pass manager for the noisy ones"
        qubits = {self.circuit.find_bit(q).index for step in self.circuit.data for q in step.qubits}
        return (
            f"no gate of the circuit gets any of the noise model's errors on "
            f"{', '.join(sorted(gates))}: it runs {', '.join(sorted(used))} on qubits "
            f"{sorted(qubits)}; {remedy}"
        )

    @cached_property
    def _errors(self) -> list[Any]:
        if self.compiler.noise_model is None:
            return []
        from qdqaem.simulation.noise_models import errors_in

        return errors_in(self.circuit, self.compiler.noise_model)


@lru_cache(maxsize=8)
def _shared_cache(calibration: str) -> dict[Any, Any]:
    return {}


def _noise_model(device: BackendV2 | None, sampler: Any) -> Any:
    """The Aer noise model in the options of a sampler or of its simulator, or None."""
    options = getattr(sampler, "options", None)
    places = [getattr(options, name, None) for name in ("run_options", "simulator")]
    places += [getattr(options, "backend_options", None), getattr(device, "options", None)]
    for place in places:
        model = place.get("noise_model") if isinstance(place, dict) else None
        model = model or getattr(place, "noise_model", None)
        if model is not None and hasattr(model, "noise_instructions") and not model.is_ideal():
            return model
    return None


def has_error_rates(device: BackendV2) -> bool:
    target = device.target
    return any(getattr(entry, "error", None) for name in target for entry in target[name].values())


def _by_users_passes(
    logical: QuantumCircuit, pass_manager: Any, device: BackendV2 | None
) -> QuantumCircuit:
    from qiskit.exceptions import QiskitError

    try:
        circuit = pass_manager.run(logical)
    except QiskitError as error:
        raise InputError(
            f"the pass manager cannot compile a circuit of {counted(logical.num_qubits, 'qubit')} "
            f"({' '.join(error.message.split())}); name steps and ancillas that suit it"
        ) from error
    if device is None:
        return circuit
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.name != "barrier" and not device.target.instruction_supported(step.name, qubits):
            raise InputError(
                f"the pass manager leaves {step.name} on qubits {list(qubits)}, which "
                f"{device.name} cannot run; build it for that device, as with "
                "generate_preset_pass_manager(backend=device)"
            )
    return circuit
