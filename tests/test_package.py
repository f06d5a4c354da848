import os
import subprocess
import sys

import qdqaem


def modules_after(code):
    report = "import sys; print(*{name.split('.')[0] for name in sys.modules}, file=sys.stderr)"
    command = [sys.executable, "-c", f"{code}\n{report}"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_every_exported_name_exists():
    assert [getattr(qdqaem, name).__name__ for name in qdqaem.__all__] == qdqaem.__all__


def test_import_and_help_load_no_numerical_library():
    code = (
        "import contextlib, qdqaem.cli.main\n"
        "with contextlib.suppress(SystemExit): qdqaem.cli.main.main(['--help'])"
    )
    loaded = modules_after(code)
    assert "qdqaem" in loaded
    assert not loaded & {"numpy", "numba", "sklearn", "qiskit", "matplotlib"}


def test_a_classical_fit_loads_neither_qiskit_nor_matplotlib_nor_dask():
    loaded = modules_after("import qdqaem; qdqaem.GaussianMixture(2).fit([[0], [1], [8], [9]])")
    assert "numba" in loaded
    assert not loaded & {"qiskit", "matplotlib", "dask"}


def test_kernels_are_cached_when_their_folder_cannot_be_written(tmp_path):
    (tmp_path / "qdqaem_extra.py").write_text(
        "from qdqaem.kernels.compiler import kernel\n"
        "def double(x): return 2 * x\n"
        "compiled = kernel(double)\n"
        "print(compiled(2), sum(compiled.stats.cache_hits.values()))\n"
    )
    # A file in the cache folder's place blocks it for root as well, which permissions would not.
    (tmp_path / "__pycache__").touch()
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", "import qdqaem_extra"]
    outputs = [
        subprocess.check_output(command, cwd=tmp_path, env=environment, text=True) for _ in range(2)
    ]
    assert [output.split() for output in outputs] == [["4", "0"], ["4", "1"]]
