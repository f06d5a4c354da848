"""Results as Markdown tables, a row at a time."""


def print_header(*names: str) -> None:
    print_row(*names)
    print("|---" + "|--:" * (len(names) - 1) + "|")


def print_row(*cells: object) -> None:
    """Floats get two significant digits; format them first for any other form."""
    texts = (f"{cell:.2g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def percent(*errors: float) -> list[str]:
    return [f"{100 * error:.2g} %" if error < 0.1 else f"{100 * error:.0f} %" for error in errors]
