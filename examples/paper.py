"""The paper's one-dimensional example, in which only DQAEM leaves the local optimum.

The weights, variances and schedules are not the paper's, which does not give them, and the
outcome depends on them. `qdqaem paper` shows how, and reruns the other experiment too.
"""

import numpy as np

import qdqaem

rng = np.random.default_rng(0)
X = np.concatenate([rng.normal(-2, 1.0, 500), rng.normal(4, 1.5, 500)])[:, None]

schedules = {
    "em": None,
    "dsaem": qdqaem.Schedule.exponential(gamma=0, beta=0.3, time_constant=10),
    "dqaem": qdqaem.Schedule.exponential(gamma=10, time_constant=10),
}
for algorithm, schedule in schedules.items():
    model = qdqaem.GaussianMixture(
        2,
        algorithm=algorithm,
        schedule=schedule,
        means_init=[[2.0], [-4.0]],
        weights_init=[0.5, 0.5],
        covariances_init=[[[1.0]], [[1.5**2]]],
        fixed=("weights", "covariances"),
        escape_saddles=False,
        accelerate=False,
    ).fit(X)
    first, second = model.means_[:, 0]
    print(
        f"{algorithm:6}means {first:5.2f} {second:5.2f}, log-likelihood {model.log_likelihood_:.1f}"
    )
