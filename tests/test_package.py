import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import qdqaem
from qdqaem.cli.main import COMMANDS


def modules_after(code, stdin=""):
    report = "import sys; print(*{name.split('.')[0] for name in sys.modules}, file=sys.stderr)"
    command = [sys.executable, "-c", f"{code}\n{report}"]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=True)
    return set(done.stderr.splitlines()[-1].split())


def test_every_exported_name_exists():
    assert [getattr(qdqaem, name).__name__ for name in qdqaem.__all__] == qdqaem.__all__


def test_the_plots_come_with_the_package():
    assert "matplotlib" in modules_after("import qdqaem; qdqaem.plots.plot_comparison_steps")


def test_every_name_in_the_manual_is_exported():
    root = Path(__file__).resolve().parents[1]
    pages = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("docs/**/*.ipynb")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages)
    assert set(re.findall(r"\bqdqaem\.([A-Z]\w+|\w+(?=\())", text)) <= set(qdqaem.__all__)
    assert set(re.findall(r"\bplot_\w+", text)) <= set(qdqaem.plots.__all__)


def command_line(*arguments):
    return f"import qdqaem.cli.main; status = qdqaem.cli.main.main({list(arguments)})"


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_import_and_help_load_no_heavy_library(command):
    code = (
        f"try: {command_line(*command, '--help')}\nexcept SystemExit as stop: assert not stop.code"
    )
    loaded = modules_after(code)
    assert "qdqaem" in loaded
    assert not loaded & {"scipy", "pandas", "numba", "sklearn", "qiskit", "matplotlib"}
    assert command or "numpy" not in loaded


@pytest.mark.parametrize(
    "code",
    [
        "import qdqaem; X = [[0], [1], [8], [9]]; qdqaem.GaussianMixture(2).fit(X).bic(X)",
        "import qdqaem; qdqaem.Mixture(family='poisson', backend='trotter').fit([[0], [5]])",
        command_line("fit", "-", "-k", "1", "--json") + "; assert status == 0",
    ],
    ids=["exact", "trotter", "command"],
)
def test_a_classical_fit_loads_neither_qiskit_nor_matplotlib_nor_dask(code):
    loaded = modules_after(code, stdin="x\n0.5\n1.5\n8.5\n")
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
