"""CPU time of the E step on Aer, beside the classical product formula and scipy's expm.

python benchmarks/aer.py
"""

import numpy as np
from printing import print_header, print_row
from timing import least_seconds

from qdqaem import AerCircuitBackend, ExpmBackend, TrotterBackend, WeightBackend
from qdqaem.arrays import Array

CASES = ((2, 4), (4, 4), (7, 4), (7, 16), (16, 8), (32, 8))
TARGET_CASE, TARGET_MILLISECONDS = (7, 4), 1.5


def milliseconds_a_point(backend: WeightBackend, energies: Array) -> float:
    """The best of three E steps. The first one builds the circuit."""
    return (
        1e3 * least_seconds(lambda: backend.weights(energies, beta=1.0, gamma=1.2)) / len(energies)
    )


def main() -> None:
    print("ms of CPU a point, ring mixer, Γ = 1.2")
    print_header("K", "steps", "Aer", "Aer, 4096 shots", "Trotter", "expm", "Aer / expm")
    for size, steps in CASES:
        energies = np.random.default_rng(0).exponential(4.0, (500 if size < 16 else 100, size))
        backends = (
            AerCircuitBackend(steps),
            AerCircuitBackend(steps, shots=4096, seed=0),
            TrotterBackend(steps),
            ExpmBackend(),
        )
        times = [milliseconds_a_point(backend, energies) for backend in backends]
        print_row(size, steps, *times, f"{times[0] / times[-1]:.1f}")
        if (size, steps) == TARGET_CASE and times[0] > TARGET_MILLISECONDS:
            print(f"That misses the target of {TARGET_MILLISECONDS} ms.")


if __name__ == "__main__":
    main()
