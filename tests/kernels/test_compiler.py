import gc

import numba
import pytest

from qdqaem.kernels.compiler import inline


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_garbage_collection_as_it_was_also_after_an_error(collecting):
    def double(x):
        return 2 * x

    double.__module__ = "qdqaem.kernels.compiler"
    (gc.enable if collecting else gc.disable)()
    try:
        inline(double).compile("(float64,)")
        assert gc.isenabled() == collecting
        with pytest.raises(numba.TypingError):
            inline(double).compile("(none,)")
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
