"""How much of the quantum term short circuits carry, and what a device fit costs.

    python benchmarks/quantum_term.py FOLDER [--only PART ...] [--seeds N] [--plot FILE]

FOLDER holds faithful.csv, thyroid.csv, crabs.csv, galaxies.csv, aggregation.csv, r15.csv and
gvhd.csv. Errors are covariance errors after one M step at Γ = 1.2. Needs the ibm extra. Devices
are simulated; nothing here touches a real one.
"""

import argparse
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from cases import EIGHT, Case, generated_case, public_case
from printing import percent, print_header, print_row
from qiskit.circuit.library import RXGate, RZZGate
from qiskit.quantum_info import Chi, Operator, pauli_basis
from qiskit_aer import AerSimulator, noise
from scipy.stats import gmean

import qdqaem
from qdqaem import AerCircuitBackend, GaussianMixture, RuntimeBackend, TrotterBackend
from qdqaem.estimators.verdict import parameter_error
from qdqaem.plots.canvas import new_figure
from qdqaem.studies.handover import check_handover

DEVICES = ("fake:torino", "fake:fez")
BUDGETS = (50, 100, 300, 1000)
SCHEDULE = qdqaem.Schedule.linear()


@cache
def device(name: str, **options: object) -> RuntimeBackend:
    """Shared, because a backend keeps its compiled circuits. Each job draws new shots."""
    return RuntimeBackend(name, seed=0, **options)


def eight(arguments: argparse.Namespace) -> list[Case]:
    return [public_case(arguments.folder, *case) for case in EIGHT]


def noiseless(arguments: argparse.Namespace) -> None:
    """Without noise, over the eight cases."""
    cases = eight(arguments)
    print_header("steps", "geometric mean", "worst", "Strang: geometric mean", "worst")
    classical = [case.classical_error for case in cases]
    print_row("Γ = 0", *percent(gmean(classical), max(classical)), "", "")
    rows = {
        f"{steps}": [TrotterBackend(steps, formula=name) for name in ("filtered", "strang")]
        for steps in (1, 2, 3, 4, 8)
    }
    rows["12, the default on Aer"] = [AerCircuitBackend(), TrotterBackend(12)]
    for label, backends in rows.items():
        errors = [[case.error(backend) for case in cases] for backend in backends]
        print_row(label, *(cell for each in errors for cell in percent(gmean(each), max(each))))


def devices(arguments: argparse.Namespace) -> None:
    """The default on a device, with one E step's share of the budget; means over the seeds."""
    cases = [*eight(arguments)[:7], public_case(arguments.folder, "gvhd", 4)]
    sizes = ((200_000, 4, 3), (1000, 3, 4), (1000, 5, 2), (1000, 8, 3))
    cases += [generated_case(*size, seed=100) for size in sizes]
    print_header("case", "steps", *DEVICES, "forecast", "Γ = 0", "seconds a fit")
    for case in cases:
        means = [
            np.mean([case.error(device(name)) for _ in range(arguments.seeds)]) for name in DEVICES
        ]
        plan = device(DEVICES[0]).estimate(case.energies, SCHEDULE)
        errors = percent(*means, plan.expected_error, case.classical_error)
        print_row(case, plan.trotter_steps, *errors, round(plan.device_seconds))


def fits(arguments: argparse.Namespace) -> None:
    """Whole default fits: the covariance error at the hand-over, with one seed."""
    columns = ("E steps on circuits", "device seconds", "error", "Γ = 0", "ratio", "z")
    print_header("case", "device", *columns)
    for name in DEVICES:
        ratios = []
        for case in eight(arguments)[:6]:
            model = GaussianMixture(case.n_states, backend=device(name), random_state=0)
            usage = model.fit(case.X).result_.usage
            check = check_handover(model, case.X)
            assert check is not None
            assert check.stderr is not None
            runs = (check.circuits, check.classical)
            errors = [parameter_error(model, run, check.exact) for run in runs]
            ratios.append(errors[0] / errors[1])
            scores = [(check.circuits[p] - check.exact[p]) / check.stderr[p] for p in check.stderr]
            spread = np.sqrt(np.mean(np.concatenate(scores, axis=None) ** 2))
            work = usage["circuit_e_steps"], round(usage["device_seconds"])
            print_row(case, name, *work, *percent(*errors), ratios[-1], float(spread))
        print_row("geometric mean", name, "", "", "", "", float(gmean(ratios)), "")


def budget(arguments: argparse.Namespace) -> None:
    """Error against the budget of a whole fit, on fake:fez; means over the seeds."""
    names = (("faithful", 3), ("gvhd", 4), ("aggregation", 7))
    figure = new_figure()
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="device seconds for a fit")
    print_header("case", *(f"{seconds} s" for seconds in BUDGETS), "Γ = 0")
    for case in (public_case(arguments.folder, *name) for name in names):
        errors = []
        for seconds in BUDGETS:
            # Calls outside a fit share a budget as the steps of a default fit do.
            backend = RuntimeBackend(device(DEVICES[1]).device, seed=0, max_device_seconds=seconds)
            draws = [case.error(backend) for _ in range(min(arguments.seeds, 10))]
            errors.append(np.mean(draws))
        print_row(case, *percent(*errors, case.classical_error))
        (line,) = axes.plot(BUDGETS, 100 * np.array(errors), "o-", label=str(case))
        axes.axhline(100 * case.classical_error, color=line.get_color(), linestyle=":")
    axes.set(ylabel="covariance error (%)", title="Simulated ibm_fez; dotted: no quantum term")
    axes.set_xticks(BUDGETS, map(str, BUDGETS))
    axes.set_yticks([1, 2, 5, 10, 20, 40], ["1", "2", "5", "10", "20", "40"])
    axes.minorticks_off()
    axes.legend()
    if arguments.plot:
        figure.savefig(arguments.plot, dpi=110)


def twirled(unitary: Operator) -> noise.QuantumError:
    """The Pauli channel that twirling makes of a coherent error."""
    chances = Chi(unitary).data.diagonal().real / 2**unitary.num_qubits
    return noise.pauli_error(list(zip(pauli_basis(unitary.num_qubits), chances, strict=True)))


def noise_model(**errors: noise.QuantumError) -> noise.NoiseModel:
    model = noise.NoiseModel()
    for gate, error in errors.items():
        model.add_all_qubit_quantum_error(error, gate)
    return model


def aer_noise(arguments: argparse.Namespace) -> None:
    """The mitigation under Aer's own noisy simulation: without it → with it. Three runs each."""
    coherent = {"cz": Operator(RZZGate(0.05)), "sx": Operator(RXGate(0.01))}
    decay = noise.amplitude_damping_error(0.005)
    models = {
        "0.8 % depolarising on CZ": noise_model(cz=noise.depolarizing_error(0.008, 2)),
        "0.5 % amplitude damping on CX": noise_model(cx=decay.tensor(decay)),
        "ZZ by 0.05 rad after CZ, X by 0.01 rad after SX": noise_model(
            **{gate: noise.coherent_unitary_error(error) for gate, error in coherent.items()}
        ),
        "the same, twirled": noise_model(**{g: twirled(error) for g, error in coherent.items()}),
    }
    settings = {label: {"noise_model": model} for label, model in models.items()}
    snapshot = AerSimulator.from_backend(device(DEVICES[1]).device)
    settings["Aer's model of ibm_fez"] = {"simulator": snapshot}
    cases = [eight(arguments)[index] for index in (0, 1, 4)]
    print_header("noise", *map(str, cases))
    for label, options in settings.items():
        pair = [AerCircuitBackend(seed=0, mitigation=on, **options) for on in (False, True)]
        means = [[np.mean([case.error(one) for _ in range(3)]) for one in pair] for case in cases]
        print_row(label, *(" → ".join(percent(*errors)) for errors in means))
    print_row("Γ = 0", *percent(*(case.classical_error for case in cases)))


def main() -> None:
    parts = {p.__name__: p for p in (noiseless, devices, fits, budget, aer_noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--plot", type=Path, help="draw the part 'budget' into this file")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", qdqaem.FitWarning)
    for name in arguments.only:
        print(f"\n{parts[name].__doc__}\n")
        parts[name](arguments)


if __name__ == "__main__":
    main()
