"""Reading a command's table into memory."""

import logging
from typing import Any

from qdqaem.io.tables import Table, read_table
from qdqaem.messages import counted, listed

logger = logging.getLogger(__name__)


def read_and_log(file: str, **options: Any) -> Table:
    """`read_table`, which also logs what is used of the file and every notice."""
    table = read_table(file, **options)
    rows, columns = table.values.shape
    used = counted(rows, "row"), counted(columns, "column")
    logger.info("using %s and %s: %s", *used, listed(table.columns))
    for notice in table.notices:
        logger.info("%s", notice)
    return table
