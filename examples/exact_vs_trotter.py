"""How many Trotter steps and shots does a table need? Compare them with the exact E step."""

import numpy as np

import qdqaem

centres = np.repeat([[0.0, 0.0], [4.0, 0.0], [0.0, 4.0]], 40, axis=0)
X = centres + np.random.default_rng(0).normal(size=centres.shape)

# Every setting makes a single run from the same start, so only the E step differs.
result = qdqaem.compare(
    X, 3, formula="both", steps=(2, 4, 16), orders=(2,), shots=(4096,), tolerance=0.05
)
print(result, end="\n\n")

# The classical row leaves the quantum term out. Its error is the one to beat.
table = result.to_frame().query("backend in ('aer', 'classical')")
columns = ["backend", "formula", "steps", "shots", "covariance_error", "log_likelihood"]
print(table[columns].to_string(index=False))
