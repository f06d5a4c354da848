from dataclasses import replace

import numpy as np
import pytest

from qdqaem import ExactBackend, GaussianMixture, InputError, Weights
from qdqaem.data.rows import block_length
from qdqaem.estimators.base import rehearse


class Reporting:
    """The exact E step, which reports its number of rows as a count and as another figure."""

    def __init__(self, blockwise):
        self.blockwise = blockwise

    def weights(self, energies, **step):
        report = {"circuits": len(energies), "rows": len(energies)}
        return replace(ExactBackend().weights(energies, **step), diagnostics=report)


def sweep(X, backend):
    task, start = rehearse(GaussianMixture(3, search=None, random_state=0), X)
    return replace(task.problem, backend=backend).sweep(start, 0.8, 1.2)


def test_blocks_add_up_to_one_call_and_of_other_figures_the_largest_is_kept():
    X = np.random.default_rng(0).normal(size=(100_000, 2))
    blocks, whole = (sweep(X, Reporting(blockwise)) for blockwise in (True, False))
    np.testing.assert_allclose(np.triu(blocks.statistics), np.triu(whole.statistics), atol=1e-7)
    assert blocks.log_partition == pytest.approx(whole.log_partition, rel=1e-13)
    assert whole.diagnostics == {"circuits": len(X), "rows": len(X)}
    assert blocks.diagnostics == {"circuits": len(X), "rows": block_length(2, 3)}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(np.transpose, "does not fit"), (lambda shares: shares * np.nan, "NaN or infinity")],
)
def test_a_faulty_backend_is_named(blobs, spoil, message):
    class Faulty:
        def weights(self, energies, **_):
            return Weights(spoil(np.ones(energies.shape) / 3), np.zeros(len(energies)))

    with pytest.raises(InputError, match=message):
        sweep(blobs, Faulty())
