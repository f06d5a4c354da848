"""`get_params` and `set_params` for backends, so that scikit-learn can search their settings."""

import copy
import inspect
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Self

from qdqaem.errors import InputError


class Configurable:
    """A backend whose attributes are named like its constructor's arguments."""

    # The values that were chosen for arguments left at None. They can depend on the others.
    _chosen: Mapping[str, Any] = MappingProxyType({})

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments. One that was left to the backend is None."""
        values = {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}
        return values | {name: None for name, own in self._chosen.items() if values[name] == own}

    def set_params(self, **params: Any) -> Self:
        """Change settings, as if the backend had been built with them. Returns the backend."""
        current = self.get_params()
        for name in params.keys() - current.keys():
            raise InputError(
                f"{type(self).__name__} has no setting {name!r}; "
                + (f"choose from {', '.join(current)}" if current else "it takes none")
            )
        self.__dict__ = vars(type(self)(**current | params))
        return self

    def __sklearn_clone__(self) -> Self:
        # scikit-learn's own cloning would copy connections, such as a sampler or a Dask client.
        return copy.deepcopy(self)

    def _unless_named(self, name: str, default: Any) -> None:
        """Give an attribute that is None its default."""
        if getattr(self, name) is None:
            setattr(self, name, default)
            self._chosen = {**self._chosen, name: default}
