import re

import pytest

import qdqaem


@pytest.mark.parametrize("name", ["GaussianMixture", "BayesianGaussianMixture", "Mixture"])
def test_help_describes_every_argument_once(name):
    estimator = getattr(qdqaem, name)
    arguments = estimator.__doc__.partition("Args:")[2].partition("Attributes:")[0]
    assert sorted(re.findall(r"^    (\w+):", arguments, re.M)) == sorted(estimator().get_params())
