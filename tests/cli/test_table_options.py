import argparse
import logging

import numpy as np

from qdqaem.cli.table_options import add_table_arguments, table_from_arguments


def parsed(*argv):
    parser = argparse.ArgumentParser()
    add_table_arguments(parser)
    return parser.parse_args(list(map(str, argv)))


def test_what_is_used_is_logged(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_text("name,x,y\na,1.5,2\nb,2.5,7\n")
    with caplog.at_level(logging.INFO, logger="qdqaem"):
        table_from_arguments(parsed(path))
    assert caplog.messages == [
        "using 2 rows and 2 columns: 'x', 'y'",
        "left out 'name' (text); --family mixed uses such columns",
    ]


def test_flags_reach_the_reader_and_overrides_win(tmp_path):
    (path := tmp_path / "a.txt").write_bytes("9:9\nł, m:2020\n1.250:-999\nND:4\n".encode("cp1250"))
    flags = "--encoding cp1250 --delimiter : --thousands . --header --skip-rows 1 --na-values=-999"
    arguments = parsed(path, *flags.split(), "--na-values", "ND", "--columns", '2020,"ł, m"')
    table = table_from_arguments(arguments)
    np.testing.assert_array_equal(table.values, [[np.nan, 1250], [4, np.nan]])
    assert table_from_arguments(arguments, columns=[1]).columns == ["ł, m"]
