import subprocess
import sys

SCRIPT = """
import builtins, gc, logging, os, signal, sys, threading, warnings
# What these do to a process is their own affair.
import numba, numpy as np, pandas, qiskit, qiskit_aer, sklearn.base, threadpoolctl

def state():
    return {
        "environment": dict(os.environ),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "imports": (list(sys.path), list(sys.meta_path), dict(vars(builtins))),
        "hooks": (sys.excepthook, sys.stdout, sys.stderr, sys.getrecursionlimit()),
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "logging": (logging.root.level, list(logging.root.handlers)),
        "garbage": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "threads": (threading.active_count(), threadpoolctl.threadpool_info()),
        "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tobytes()),
        "numba": {name: value for name, value in vars(numba.config).items() if name.isupper()},
        "scikit-learn": sklearn.get_config(),
    }

before = state()
import qdqaem
for name in qdqaem.__all__:
    getattr(qdqaem, name)
assert "qdqaem.deferred" not in sys.modules
changed = [name for name, value in state().items() if value != before[name]]
assert not changed, changed
"""


def test_importing_the_library_changes_nothing_else():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
