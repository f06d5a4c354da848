"""Self-contained HTML pages of text, tables and figures."""

import base64
import io
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import jinja2

from qdqaem import __version__
from qdqaem.atomic import write_atomically
from qdqaem.reports.tabular import text_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Figures are drawn at more than the size they are shown, to stay sharp on dense screens.
_DRAWN_DPI, _SHOWN_DPI = 150, 100
_QUICK_COMPRESSION = 3


class Page:
    """A report, built from top to bottom. Every text is escaped, so it may come from a user."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._parts: list[tuple[str, object]] = []

    def heading(self, text: str) -> None:
        self._parts.append(("heading", text))

    def paragraph(self, text: str) -> None:
        self._parts.append(("paragraph", text))

    def warning(self, text: str) -> None:
        """Add a paragraph that stands out."""
        self._parts.append(("warning", text))

    def answer(self, sentence: str, facts: Sequence[tuple[str, str]]) -> None:
        """Add a finding in a box, with facts that have a name each."""
        self._parts.append(("answer", {"sentence": sentence, "facts": facts}))

    def table(
        self,
        header: Sequence[object],
        rows: Iterable[Sequence[object]],
        *,
        caption: str = "",
        marked: int | None = None,
        folded: str = "",
    ) -> None:
        """Add a table, with the row at index `marked` highlighted. Cells go through `cell_text`.

        With `folded`, the table is hidden under that title until the reader opens it.
        """
        cells, numeric = text_cells(header, rows)
        table = {"header": header, "rows": cells, "numeric": numeric}
        self._parts.append(
            ("table", table | {"caption": caption, "marked": marked, "folded": folded})
        )

    def figure(self, figure: "Figure", caption: str) -> None:
        """Embed a figure as it is now. Make it with `matplotlib.figure.Figure`, not pyplot."""
        from matplotlib.backends.backend_agg import FigureCanvasAgg

        image = io.BytesIO()
        figure.set_dpi(_DRAWN_DPI)
        with warnings.catch_warnings():
            # A name in a script that the font lacks is drawn as boxes; the tables still show it.
            warnings.filterwarnings("ignore", "Glyph .* missing from font", UserWarning)
            # `savefig` would draw everything twice.
            FigureCanvasAgg(figure).print_png(
                image,
                metadata={"Software": None},
                pil_kwargs={"compress_level": _QUICK_COMPRESSION},
            )
        png = base64.b64encode(image.getvalue()).decode()
        width = round(figure.get_figwidth() * _SHOWN_DPI)
        self._parts.append(("figure", {"png": png, "width": width, "caption": caption}))

    def render(self) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("qdqaem.reports"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        template = environment.get_template("page.html")
        return template.render(title=self._title, parts=self._parts, version=__version__)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the page atomically."""
        # A file name that is not valid Unicode may have found its way into the text.
        write_atomically(path, self.render().encode(errors="backslashreplace"))
