import io
import sys

import pytest

from qdqaem.cli.main import COMMANDS, main


@pytest.mark.parametrize("command", COMMANDS)
def test_help_survives_an_ascii_stream(command, monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"usage: qdqaem {command}".encode() in stream.buffer.getvalue()


@pytest.mark.parametrize("arguments", [[], ["fits"], ["fit"], ["demo", "--hel"]])
def test_a_usage_error_is_one_line(cli, arguments):
    status, output, errors = cli(*arguments)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert "--help" in errors
