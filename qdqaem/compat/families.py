"""What a family that was written against a released version may declare about its arrays."""

from typing import Any

from qdqaem.arrays import Array


class DeclaredArrays:
    """Part of the storage of a user's family. The released manual named these three members."""

    family: Any

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(getattr(self.family, "parameter_names", ()))

    @property
    def format_version(self) -> int:
        return int(getattr(self.family, "format_version", 1))

    def shapes(
        self, parameters: dict[str, Array], n_states: int, n_columns: int
    ) -> dict[str, tuple[int, ...]]:
        shapes = getattr(self.family, "shapes", None)
        return dict(shapes(parameters, n_states, n_columns)) if callable(shapes) else {}
