"""Reading the record of a fit on circuits."""

import os
from pathlib import Path

from qdqaem.errors import InputError
from qdqaem.estimators.loading import model_from_text
from qdqaem.estimators.record import RunRecord
from qdqaem.families.base import Family
from qdqaem.measured import checkpoint

_REMEDY = "give the record.json that fit --out or record.save() wrote"


def load_record(path: str | os.PathLike[str], *, family: Family | None = None) -> RunRecord:
    """Read the record that `qdqaem fit --out` or `RunRecord.save` wrote, or a checkpoint.

    The file is only data: loading runs no code that it names and contacts no device.

    Args:
        path: The JSON file.
        family: For a fit of your own `Family`, an instance of it.

    Raises:
        InputError: If the file is not a record, is damaged, or has a newer format.
    """
    with checkpoint.refusing_damage(file := Path(path).expanduser(), "record", _REMEDY):
        document = checkpoint.read_document(file)
        if document["version"] < 3:
            raise InputError(
                f"{file} is a checkpoint of version {document['version']}; run its command again, "
                "at no cost if it is finished, and save the fit's record"
            )
        steps, text = checkpoint.steps_of(document), document.get("model")
        model = model_from_text(text.encode(), os.fspath(file), family) if text else None
        return RunRecord(steps, model, dict(document["settings"]))
