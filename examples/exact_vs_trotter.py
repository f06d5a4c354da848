"""How many Trotter steps and shots does a table need? Compare them with the exact E step."""

import numpy as np
import pandas as pd

import qdqaem

centres = np.repeat([[0.0, 0.0], [4.0, 0.0], [0.0, 4.0]], 40, axis=0)
X = centres + np.random.default_rng(0).normal(size=centres.shape)

result = qdqaem.compare(X, 3, steps=(1, 4, 8, 16), orders=(2,), shots=(4096,), tolerance=0.05)

columns = ["backend", "steps", "shots", "mean_tv_error", "covariance_error", "log_likelihood"]
print(pd.DataFrame(result.rows)[columns].to_string(index=False, na_rep="-"))
print(f"\nfitted order of convergence: {result.convergence_orders[2]:.2f}")
if chosen := result.recommendation:
    print(f"cheapest within {result.tolerance}: {chosen['steps']} steps, {chosen['shots']} shots")
