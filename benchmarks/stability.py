"""Check `qdqaem.stability` on generated mixtures, whose truth is known.

The peer is what users of scikit-learn write by hand: its GaussianMixture on bootstrap samples.
"""

import argparse
import warnings

import numpy as np
from printing import print_header, print_row
from scipy.optimize import linear_sum_assignment
from sklearn.mixture import GaussianMixture as PeerMixture

import qdqaem

WEIGHTS = np.array([0.5, 0.3, 0.2])
CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, 0.87]])
RATES = np.array([[2.0, 2, 9], [9, 2, 2], [5, 12, 5]])
CHANCES = np.array([[0.85] * 8, [0.15] * 8, [0.85, 0.15] * 4])
N_ROWS, N_REFITS, Z = 400, 50, 1.96

# The model, the parameter that places its components, and that parameter's true value.
CASES = {
    "Gaussian, centres 8 σ apart": (qdqaem.GaussianMixture(3), "means", 8 * CORNERS),
    "Gaussian, centres 4 σ apart": (qdqaem.GaussianMixture(3), "means", 4 * CORNERS),
    "Bayesian, centres 4 σ apart": (qdqaem.BayesianGaussianMixture(3), "means", 4 * CORNERS),
    "Poisson": (qdqaem.Mixture(3, family="poisson"), "rates", RATES),
    "Bernoulli": (qdqaem.Mixture(3, family="bernoulli"), "probabilities", CHANCES),
}


def draw(name: str, truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    centres = truth[rng.choice(3, N_ROWS, p=WEIGHTS)]
    if name == "means":
        return rng.normal(centres)
    return rng.poisson(centres) if name == "rates" else rng.binomial(1, centres)


def order_like(truth: np.ndarray, found: np.ndarray) -> np.ndarray:
    return linear_sum_assignment(((truth[:, None] - found) ** 2).sum(axis=2))[1]


def peer_bootstrap(X: np.ndarray, seed: int) -> tuple[PeerMixture, np.ndarray, np.ndarray]:
    """The peer's fit, the standard errors of its means, and its clusters' Jaccard stability."""
    rng, model = np.random.default_rng(seed), PeerMixture(3, random_state=seed).fit(X)
    means, jaccard = [], []
    for refit in range(N_REFITS):
        sample = X[rng.integers(len(X), size=len(X))]
        twin = PeerMixture(3, random_state=refit).fit(sample)
        means.append(twin.means_[order_like(model.means_, twin.means_)])
        ours, theirs = (np.eye(3)[each.predict(sample)] for each in (model, twin))
        shared = ours.T @ theirs
        either = np.maximum(ours.sum(axis=0)[:, None] + theirs.sum(axis=0) - shared, 1)
        jaccard.append((shared / either).max(axis=1))
    return model, np.std(means, axis=0, ddof=1), np.mean(jaccard, axis=0)


def share(hits: list[np.ndarray]) -> str:
    """With its standard error over the tables, since one table's intervals are correlated."""
    by_table = np.array([each.mean() for each in hits])
    return f"{100 * by_table.mean():.0f} ± {100 * by_table.std(ddof=1) / len(hits) ** 0.5:.0f} %"


def coverage(n_tables: int) -> None:
    print_header("95 % intervals that cover", "centres", "weights", "covariances", "peer's centres")
    for title, (model, name, truth) in CASES.items():
        truths = {name: truth, "weights": WEIGHTS, "covariances": np.eye(2)}
        hits: dict[str, list[np.ndarray]] = {key: [] for key in (*truths, "peer")}
        for seed in range(n_tables):
            X = draw(name, truth, np.random.default_rng(seed))
            # These optima are easy to find, and the full search would take three times as long.
            model.set_params(effort=0.2, random_state=seed).fit(X)
            errors = qdqaem.stability(model, X, random_state=seed, verbose=False).stderr
            order = order_like(truth, getattr(model, f"{name}_"))
            for key in truths.keys() & errors.keys():
                miss = abs(getattr(model, f"{key}_")[order] - truths[key])
                hits[key].append(miss <= Z * errors[key][order])
            if type(model) is qdqaem.GaussianMixture:
                peer, error, _ = peer_bootstrap(X, seed)
                order = order_like(truth, peer.means_)
                hits["peer"].append(abs(peer.means_[order] - truth) <= Z * error[order])
        print_row(title, *(share(each) if each else "-" for each in hits.values()))


def jaccard_stability(n_tables: int) -> None:
    print_header(
        "Jaccard stability", "lowest", "mean", "highest", "peer's lowest", "mean", "highest"
    )
    for title, truth in (("three clusters 8 σ apart", 8), ("one Gaussian cut in three", 0)):
        ours, theirs = [], []
        for seed in range(n_tables):
            X = draw("means", truth * CORNERS, np.random.default_rng(seed))
            model = qdqaem.GaussianMixture(3, random_state=seed).fit(X)
            ours.append(qdqaem.stability(model, X, random_state=seed, verbose=False).jaccard)
            theirs.append(peer_bootstrap(X, seed)[2])
        figures = (f(each) for each in (ours, theirs) for f in (np.min, np.mean, np.max))
        print_row(title, *(f"{figure:.2f}" for figure in figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=120, help="generated tables for each row")
    n_tables = parser.parse_args().tables
    warnings.simplefilter("ignore")
    jaccard_stability(max(n_tables // 20, 1))
    print()
    coverage(n_tables)


if __name__ == "__main__":
    main()
