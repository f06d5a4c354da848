import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from qdqaem.kernels import processor

TESTS = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("features", "expected"),
    [("+avx2,+avx512f,+fma", True), ("+avx2,-avx512f", False), ("+neon", False), ("", False)],
)
def test_wide_registers_are_read_from_the_features_that_numba_uses(monkeypatch, features, expected):
    monkeypatch.setattr(numba.config, "CPU_FEATURES", features)
    assert processor._has_512_bit_registers() is expected


def test_kernels_are_right_at_the_width_of_other_processors(tmp_path):
    program = (
        "import sys, pytest; from qdqaem.kernels import processor; "
        f"processor.WIDTH = {4 if processor.WIDTH == 8 else 8}; sys.exit(pytest.main(sys.argv[1:]))"
    )
    chosen = [TESTS / "kernels", TESTS / "backends" / "test_exact.py", f"--ignore={__file__}"]
    result = subprocess.run(
        [sys.executable, "-c", program, "-q", "-p", "no:cacheprovider", *map(str, chosen)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stdout
