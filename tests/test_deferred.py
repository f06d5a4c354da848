import subprocess
import sys

from qdqaem.deferred import deferred


def test_the_import_is_made_at_first_use(tmp_path, monkeypatch):
    (tmp_path / "costly.py").write_text("answer = 42")
    monkeypatch.syspath_prepend(tmp_path)
    with deferred("costly"):
        import costly
    assert "costly" not in sys.modules
    assert costly.answer == 42
    del sys.modules["costly"]
    with deferred("costly"):
        from costly import answer
    assert answer == sys.modules.pop("costly").answer == 42


def test_a_module_that_is_loaded_already_stays():
    with deferred("subprocess"):
        import subprocess as again
    assert again is subprocess is sys.modules["subprocess"]


def test_a_quick_import_leaves_scipy_stats_unloaded_but_in_working_order():
    code = """
import sys, qdqaem.deferred
qdqaem.deferred.import_scikit_learn_quickly()
for search in ("auto", None):
    model = qdqaem.GaussianMixture(2, search=search, random_state=0)
    model.fit([[0], [1.1], [2.7], [17], [18.3], [20.1]])
assert not {"scipy.stats", "scipy.optimize", "sklearn.cluster"} & sys.modules.keys()
from sklearn.neighbors import KNeighborsClassifier
assert KNeighborsClassifier(3).fit([[0], [1], [2]], [5, 5, 6]).predict([[2]]) == 5
import scipy.stats
assert scipy.stats.norm.cdf(0) == 0.5 and scipy.stats.__file__
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_reading_the_arguments_leaves_scikit_learn_to_the_quick_import():
    code = """
import sys
from qdqaem.cli.main import _parse
_parse(["fit", "table.csv", "-k", "auto"])
assert "sklearn" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
