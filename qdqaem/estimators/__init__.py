"""The scikit-learn face."""

from qdqaem.deferred import deferred

# Half of the time that scikit-learn takes to import goes to this, for one function.
with deferred("scipy.stats"):
    import sklearn  # noqa: F401
