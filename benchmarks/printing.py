"""Results as Markdown tables, a row at a time."""


def print_header(*names: str) -> None:
    print_row(*names)
    print("|---" + "|--:" * (len(names) - 1) + "|")


def print_row(*cells: object) -> None:
    """Floats get two significant digits; format them first for any other form."""
    texts = (f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)
