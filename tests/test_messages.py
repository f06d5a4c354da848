import argparse
import pickle

import numpy as np
import pytest

import qdqaem
from qdqaem.cli.wording import with_flags
from qdqaem.messages import Argument, Message


def test_an_error_names_its_argument_also_after_pickling():
    with pytest.raises(qdqaem.InputError, match=r"^n_jobs is 0") as caught:
        qdqaem.GaussianMixture(n_jobs=0).fit(np.eye(5))
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.argument == "n_jobs"
    assert with_flags(error, argparse.Namespace(threads=0)).startswith("--threads is 0")
    assert qdqaem.InputError("the file is empty").argument is None


def test_only_arguments_that_the_command_has_become_flags():
    remedy = Message("try ", Argument("reg_covar", 1), " or ", Argument("n_init"))
    warning = UserWarning(Message("tol is constant; ", remedy))
    assert str(warning) == "tol is constant; try reg_covar=1 or n_init"
    flags = argparse.Namespace(tol=None, reg_covar=None)
    assert with_flags(warning, flags) == "tol is constant; try --reg-covar 1 or n_init"
