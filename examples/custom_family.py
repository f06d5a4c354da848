"""A family of your own: waiting times from a mixture of exponential distributions.

Annealing, the search, every backend, sample weights, BIC and Dask then work with it.
"""

import numpy as np
from numpy.typing import NDArray

import qdqaem

Array = NDArray[np.float64]
Parameters = dict[str, Array]


class Exponential(qdqaem.Family):
    """Independent exponential columns. Parameters: "weights" (K,) and "scales" (K, D)."""

    name = "exponential"

    def check(self, rows: Array) -> None:
        if (rows <= 0).any():
            raise qdqaem.InputError("a waiting time is not above 0; correct it, or put NaN")

    def initial(self, n_components: int) -> Parameters:
        weights = np.full(n_components, 1 / n_components)
        return {"weights": weights, "scales": np.tile(self.summary.mean, (n_components, 1))}

    def energies(self, rows: Array, parameters: Parameters) -> Array:
        scales, observed = parameters["scales"], ~np.isnan(rows)
        cells = np.nan_to_num(rows) @ (1 / scales).T + observed @ np.log(scales).T
        with np.errstate(divide="ignore"):  # An empty component has infinite energy.
            return cells - np.log(parameters["weights"])

    def statistics(self, rows: Array, responsibilities: Array, parameters: Parameters) -> Array:
        terms = np.nan_to_num(rows), ~np.isnan(rows), np.ones(rows.shape)
        return np.stack([responsibilities.T @ term for term in terms])

    def update(self, statistics: Array, parameters: Parameters) -> Parameters:
        sums, observed, counts = statistics
        scales = np.divide(sums, observed, out=parameters["scales"].copy(), where=observed > 1e-12)
        return {"weights": counts[:, 0] / counts[:, 0].sum(), "scales": scales}

    def n_parameters(self, parameters: Parameters) -> int:
        return len(parameters["weights"]) - 1 + parameters["scales"].size


def main() -> None:
    rng = np.random.default_rng(0)
    X = rng.exponential(np.repeat([[1.0, 20.0], [10.0, 2.0]], [300, 100], axis=0))
    X[::10, 0] = np.nan

    estimator = qdqaem.Mixture(family=Exponential(), effort=0.2, random_state=0)
    model = qdqaem.select_model(estimator, X, n_components=range(1, 4)).best
    print(f"BIC chooses K = {model.n_components}; drawn from 0.75 × (1, 20) + 0.25 × (10, 2)")
    for name, values in model.result_.parameters.items():
        print(f"{name}: {values.round(2).tolist()}")

    on_circuits = qdqaem.Mixture(
        2,
        family=Exponential(),
        backend=qdqaem.AerCircuitBackend(steps=2),
        schedule=qdqaem.Schedule.geometric(iterations=3),
        random_state=0,
    ).fit(X)
    print(f"log-likelihood: {model.log_likelihood_:.3f}, on Aer {on_circuits.log_likelihood_:.3f}")


if __name__ == "__main__":
    main()
