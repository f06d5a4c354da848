from qdqaem.reports.tabular import text_table


def test_numbers_align_right_and_a_terminal_gets_no_control_codes():
    table = text_table(["name", "value"], [["\x1b[2J", 1 / 3], ["b", None], ["c", 12]])
    assert table.splitlines() == [
        "name        value",
        "\\x1b[2J  0.333333",
        "b               -",
        "c              12",
    ]
