"""An estimator's constructor arguments as data, and back. Code and connections are left behind."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from qdqaem.estimators.iteration_settings import DEFAULT_MAX_ITER, LeftOpen, accelerates
from qdqaem.estimators.stored_backends import backend_as_data, backend_from_data
from qdqaem.io.model_file import DamageError, field
from qdqaem.mixers import real_matrix
from qdqaem.schedules import Schedule, resolve_schedule

_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
# The family has a place of its own in the file, and a function has none.
_LEFT_OUT = ("family", "callback")


def settings_as_data(model: Any) -> dict[str, Any]:
    """The arguments of the built-in estimator that `model` is, or is a subclass of."""
    estimator = next(kind for kind in type(model).__mro__ if kind.__module__.startswith("qdqaem."))
    settings = {name: getattr(model, name) for name in _names(estimator)}
    if not settings.get("noise", True):
        del settings["noise"]  # Format version 1 has no such setting.
    if settings["max_iter"] == DEFAULT_MAX_ITER and not isinstance(model.max_iter, LeftOpen):
        # In the file, this number looks like the default, which would turn "auto" on.
        settings["accelerate"] = accelerates(model)
    if not isinstance(model.mixer, str):
        settings["mixer"] = real_matrix(model.mixer)
    if not isinstance(model.backend, str | None):
        settings["backend"], own = backend_as_data(model.backend)
        settings |= {"backend_settings": own} if own else {}
    if not isinstance(model.schedule, str | None):
        settings["schedule"] = list(resolve_schedule("dqaem", model.schedule, model.max_iter))
    if isinstance(seed := model.random_state, np.random.Generator):
        settings["random_state"] = {"class": "Generator", "state": seed.bit_generator.state}
    elif isinstance(seed, np.random.RandomState):
        settings["random_state"] = {"class": "RandomState", "state": seed.get_state(legacy=False)}
    for name, value in settings.items():
        if isinstance(value, Set):
            settings[name] = sorted(value)
        elif hasattr(value, "__array__"):
            settings[name] = np.asarray(value)
    return settings


def settings_from_data(stored: Mapping[str, Any], estimator: type) -> dict[str, Any]:
    """Arguments for `estimator`. As with any estimator, `fit` checks most of their values."""
    for name in sorted(stored.keys() - {*_names(estimator), "backend_settings"}):
        raise DamageError(f"{estimator.__name__} has no stored setting {name!r}")
    settings = dict(stored)
    field(stored, "n_components", int)
    name = field(stored, "backend", str, optional=True)
    if settings.pop("backend_settings", None) is not None:
        settings["backend"] = backend_from_data(name, field(stored, "backend_settings", dict))
    if stored.get("max_iter") == DEFAULT_MAX_ITER:
        settings["max_iter"] = DEFAULT_MAX_ITER
    if isinstance(stored.get("schedule"), list):
        settings["schedule"] = Schedule(stored["schedule"])
    if not isinstance(stored.get("fixed"), str | None):
        settings["fixed"] = tuple(field(stored, "fixed", list))
    if isinstance(stored.get("random_state"), dict):
        settings["random_state"] = _generator(stored["random_state"])
    else:
        field(stored, "random_state", int, optional=True)
    return settings


def _names(estimator: type) -> list[str]:
    return [name for name in estimator().get_params(deep=False) if name not in _LEFT_OUT]


def _generator(stored: Mapping[str, Any]) -> np.random.Generator | np.random.RandomState:
    state = field(stored, "state", dict)
    damage = DamageError("'random_state' is not the state of one of NumPy's generators")
    if state.get("bit_generator") not in _BIT_GENERATORS:
        raise damage
    bits = getattr(np.random, state["bit_generator"])(0)
    try:
        # NumPy indexes its buffers with these two unchecked.
        if not (0 <= state["state"].get("pos", 0) <= 624 and 0 <= state.get("buffer_pos", 0) <= 4):
            raise damage
        if field(stored, "class", str) == "RandomState":
            legacy = np.random.RandomState(bits)
            legacy.set_state(state)
            return legacy
        bits.state = state
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
        raise damage from None
    return np.random.Generator(bits)
