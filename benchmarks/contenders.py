"""Each library's way of making a fixed number of iterations with full covariances, in float64."""

import logging
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np
from sklearn import mixture

import qdqaem
from qdqaem.arrays import Array
from qdqaem.parallel import thread_count

#: Takes the rows (N, D), the starting means (K, D) and the number of iterations.
Contender = Callable[[Array, Array, int], object]


def _settings(means: Array, iterations: int) -> dict[str, object]:
    n_components, n_columns = means.shape
    return {
        "n_components": n_components,
        "weights_init": np.full(n_components, 1 / n_components),
        "means_init": means,
        "precisions_init": np.stack([np.eye(n_columns)] * n_components),
        "reg_covar": 1e-6,
        "max_iter": iterations,
        "tol": 0,
    }


def our_em(rows: Array, means: Array, iterations: int) -> float:
    model = qdqaem.GaussianMixture(algorithm="em", **_settings(means, iterations))
    return model.fit(rows).lower_bounds_[-1]


def our_dqaem(rows: Array, means: Array, iterations: int) -> float:
    schedule = [(1.0, 1.0)] * iterations
    model = qdqaem.GaussianMixture(schedule=schedule, mixer="ring", **_settings(means, iterations))
    return model.fit(rows).lower_bounds_[-1]


def scikit_learn(rows: Array, means: Array, iterations: int) -> float:
    model = mixture.GaussianMixture(init_params="random_from_data", **_settings(means, iterations))
    return model.fit(rows).lower_bound_


def mlpack(rows: Array, means: Array, iterations: int) -> object:
    """Its binding takes no start, so it begins from one step of its own k-means."""
    from mlpack import gmm_train

    return gmm_train(
        input_=rows,
        gaussians=len(means),
        max_iterations=iterations + 1,
        kmeans_max_iterations=1,
        tolerance=0.0,
        seed=1,
        copy_all_inputs=True,
    )


def pomegranate(rows: Array, means: Array, iterations: int) -> object:
    import torch
    from pomegranate.distributions import Normal
    from pomegranate.gmm import GeneralMixtureModel

    identity = torch.eye(means.shape[1], dtype=torch.float64)
    components = [Normal(torch.tensor(mean), identity.clone(), check_data=False) for mean in means]
    model = GeneralMixtureModel(components, max_iter=iterations, tol=-np.inf, check_data=False)
    return model.double().fit(torch.from_numpy(rows))


def torchgmm(rows: Array, means: Array, iterations: int) -> object:
    """It takes starting means only."""
    import torch
    from torchgmm.bayes import GaussianMixture

    for name in ("pytorch_lightning", "lightning_fabric", "torchgmm"):
        logging.getLogger(name).setLevel(logging.ERROR)
    trainer = {"max_epochs": iterations, "precision": 64, "enable_progress_bar": False}
    model = GaussianMixture(
        len(means),
        covariance_type="full",
        init_means=torch.from_numpy(means),
        convergence_tolerance=-np.inf,
        trainer_params=trainer,
    )
    return model.fit(torch.from_numpy(rows))


def installed_peers() -> dict[str, Contender]:
    """The peers other than scikit-learn that this environment has."""
    if find_spec("torch"):
        import torch

        torch.set_num_threads(thread_count())
    peers = (mlpack, pomegranate, torchgmm)
    return {peer.__name__: peer for peer in peers if find_spec(peer.__name__)}
