"""Results for people to read: a sentence of doubt, and small HTML tables for notebooks."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape


def rival_in_words(rival: Mapping[str, float]) -> str:
    """The doubt that a search's "rival" raises. That of an older model file has no yardstick."""
    gap = f"its log-likelihood is {rival['gap']:.1f} lower"
    if "chance_gap" in rival:
        gap += f", while chance alone can give {rival['chance_gap']:.1f} in a model of this size"
    return (
        f"another optimum has very different labels (adjusted Rand index {rival['agreement']:.2f}) "
        f"and {gap}, so the clusters are uncertain"
    )


def html_table(
    caption: str,
    rows: Iterable[Sequence[object]],
    header: Sequence[object] = (),
    marked: int | None = None,
) -> str:
    """A table whose row number `marked` is bold. Every text is escaped, so it may be a user's."""
    lines = [f"<tr>{_cells('th', header)}</tr>"] if header else []
    for index, row in enumerate(rows):
        style = ' style="font-weight: bold"' if index == marked else ""
        lines.append(f"<tr{style}>{_cells('td', row)}</tr>")
    # The classes keep Jupyter from reading dollar signs as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f'<caption style="caption-side: top; text-align: left">{escape(caption)}</caption>'
        f"{''.join(lines)}</table>"
    )


def _cells(tag: str, values: Sequence[object]) -> str:
    return "".join(
        f'<{tag} style="text-align: left">{escape(_text(value))}</{tag}>' for value in values
    )


def _text(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.2f}" if isinstance(value, float) else str(value)
