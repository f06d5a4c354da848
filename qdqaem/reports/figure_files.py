"""Figures as files of their own, for use in a paper."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from qdqaem.atomic import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure_paths(folder: Path, names: Iterable[str]) -> list[Path]:
    return [folder / f"{name}.{suffix}" for name in names for suffix in ("png", "svg")]


def write_figures(folder: Path, figures: Mapping[str, "Figure"]) -> None:
    for path in figure_paths(folder, figures):
        with atomic_path(path) as temporary:
            figures[path.stem].savefig(temporary, dpi=200)
        # The layout is found by drawing the figure twice more, and need be found only once.
        figures[path.stem].set_layout_engine("none")
