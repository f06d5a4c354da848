"""CPU time of the E step on Aer, beside the classical product formula and scipy's expm.

python benchmarks/aer.py
"""

import time

import numpy as np

from qdqaem import AerCircuitBackend, ExpmBackend, TrotterBackend, WeightBackend
from qdqaem.arrays import Array

CASES = ((2, 4), (4, 4), (7, 4), (7, 16), (16, 8), (32, 8))
TARGET_CASE, TARGET_MILLISECONDS = (7, 4), 1.5


def milliseconds_a_point(backend: WeightBackend, energies: Array) -> float:
    """The best of three E steps. The first one builds the circuit."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        backend.weights(energies, beta=1.0, gamma=1.2)
        seconds.append(time.process_time() - start)
    return 1e3 * min(seconds) / len(energies)


def main() -> None:
    print("ms of CPU a point, ring mixer, Γ = 1.2")
    print("| K | steps | Aer | Aer, 4096 shots | Trotter | expm | Aer / expm |")
    print("|---|---|---|---|---|---|---|")
    for size, steps in CASES:
        energies = np.random.default_rng(0).exponential(4.0, (500 if size < 16 else 100, size))
        backends = (
            AerCircuitBackend(steps),
            AerCircuitBackend(steps, shots=4096, seed=0),
            TrotterBackend(steps),
            ExpmBackend(),
        )
        times = [milliseconds_a_point(backend, energies) for backend in backends]
        cells = " | ".join(f"{value:.2g}" for value in times)
        print(f"| {size} | {steps} | {cells} | {times[0] / times[-1]:.1f} |")
        if (size, steps) == TARGET_CASE and times[0] > TARGET_MILLISECONDS:
            print(f"That misses the target of {TARGET_MILLISECONDS} ms.")


if __name__ == "__main__":
    main()
