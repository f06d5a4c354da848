import numpy as np
import pytest

from qdqaem import FitWarning, GaussianMixture


def test_a_criterion_warns_of_weights_that_sum_to_one(blobs):
    model = GaussianMixture(1, search=None).fit(blobs)
    for criterion in (model.bic, model.icl):
        with pytest.warns(FitWarning, match="sum to 1, so the criterion has no penalty"):
            criterion(blobs, np.full(300, 1 / 300))
