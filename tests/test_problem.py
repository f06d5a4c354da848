from dataclasses import replace

import numpy as np
import pytest

from qdqaem import ExactBackend, GaussianMixture, InputError, Mixture, Weights
from qdqaem.data.rows import block_length
from qdqaem.estimators.base import task_and_start
from qdqaem.families.poisson import PoissonFamily


class Reporting:
    """The exact E step, which reports its number of rows as a count and as another figure."""

    def __init__(self, blockwise):
        self.blockwise = blockwise

    def weights(self, energies, **step):
        report = {"circuits": len(energies), "rows": len(energies)}
        return replace(ExactBackend().weights(energies, **step), diagnostics=report)


def sweep(X, backend):
    task, start = task_and_start(GaussianMixture(3, search=None, random_state=0), X)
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


@pytest.mark.parametrize("search", ["auto", None])
@pytest.mark.parametrize("spoil", [np.transpose, lambda table: table[:-1], lambda t: t[:, :2]])
def test_a_blockwise_backend_is_checked_too(blobs, spoil, search):
    class Faulty(ExactBackend):
        def weights(self, energies, **step):
            weights = super().weights(energies, **step)
            return replace(weights, responsibilities=spoil(weights.responsibilities))

    with pytest.raises(InputError, match="does not fit"):
        GaussianMixture(3, backend=Faulty(), search=search).fit(blobs)


@pytest.mark.parametrize("search", ["auto", None])
@pytest.mark.parametrize(
    ("method", "spoil"),
    [
        ("energies", np.transpose),
        ("energies", lambda energies: energies[:-1]),
        ("energies", lambda energies: energies[:, :1]),
        ("update", lambda parameters: parameters | {"weights": parameters["weights"][:-1]}),
        ("update", lambda parameters: parameters | {"rates": parameters["rates"].T}),
        ("update", lambda parameters: None),
    ],
)
def test_a_faulty_family_is_named(method, spoil, search):
    def spoilt(self, *arguments):
        return spoil(getattr(PoissonFamily, method)(self, *arguments))

    family = type("Faulty", (PoissonFamily,), {method: spoilt})()
    with pytest.raises(InputError, match=f"family's {method}"):
        Mixture(3, family=family, search=search).fit(np.random.default_rng(0).poisson(5, (40, 2)))
