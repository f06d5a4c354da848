"""The entry point: picks the command and turns refusals into one line and exit status 2."""

import argparse
import atexit
import codecs
import errno
import gc
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any, NoReturn

from qdqaem import __version__
from qdqaem.cli.wording import with_flags
from qdqaem.deferred import import_scikit_learn_quickly
from qdqaem.errors import QdqaemError

# Each has a module of its name with add_arguments(parser) and run(arguments). Only the chosen
# one is imported, so that `--help` needs no numerical library.
COMMANDS = {
    "fit": "fit a mixture to a table",
    "predict": "label the rows of a table with a saved model",
    "compare": "compare exact and Trotterized E steps on a table",
    "rates": "find how often EM, DSAEM and DQAEM reach the best optimum on a table",
    "circuit": "draw and export the E step's circuit, and count its gates",
    "paper": "rerun the experiments of the DQAEM paper",
    "demo": "fit a real data set exactly and on Aer, side by side",
}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_SPELLED: dict[int, Any] = {
    **dict.fromkeys(range(0x2500, 0x2580), "+"),  # Box drawing, in circuits.
    **str.maketrans("─═│║■×", "-=||*x"),
    **str.maketrans({"±": "+-", "Γ": "Gamma", "β": "beta"}),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"qdqaem: error: {message}; see '{self.prog} --help'\n")


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="qdqaem", description="Mixture models by quantum annealing EM.")
    parser.add_argument("--version", action="version", version=f"qdqaem {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        # Without abbreviations, a flag added later cannot break a command that works today.
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in argv[:1]:
            module = import_module(f"qdqaem.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def _say(kind: str, message: object) -> None:
    print(f"qdqaem: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def _show_warning(arguments: argparse.Namespace, warning: Warning | str, *_: Any) -> None:
    _say("warning", with_flags(warning, arguments))


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    spelled = error.object[error.start : error.end].translate(_SPELLED)
    return spelled.encode("ascii", "backslashreplace").decode(), error.end


def _allow_any_text() -> None:
    """Spell out or escape what the streams cannot encode, as in a pipe on Windows."""
    codecs.register_error("qdqaem.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qdqaem.spell_out")


def _flush_or_discard() -> None:
    """Drop output that cannot be written, about which Python would complain again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _collect_garbage_rarely() -> None:
    """Imports make many lasting objects, and searching them takes a third of a short command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if argv is None:  # The process is the command's own.
        _collect_garbage_rarely()
    _allow_any_text()
    arguments = _parse(sys.argv[1:] if argv is None else argv)
    logger = logging.getLogger("qdqaem")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("qdqaem: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        if argv is None and arguments.command != "circuit":
            import_scikit_learn_quickly()
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, arguments)
            arguments.run(arguments)
            sys.stdout.flush()
    except QdqaemError as error:
        _say("error", with_flags(error, arguments))
        return 2
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except MemoryError:
        from qdqaem.memory import memory_limit

        remedy = "allow more, or use fewer rows" + " or --out-of-core" * ("scheduler" in arguments)
        _say("error", f"the work does not fit in the {memory_limit()}; {remedy}")
        return 2
    except BrokenPipeError:
        return 141  # The reader, such as `head`, has gone.
    except OSError as error:
        # Named files have their own messages, so a lack of room here is standard output's.
        full = f"cannot write the output: {error.strerror}; send it to a place with room"
        _say("error", full if error.errno in _NO_ROOM else error)
        return 2
    finally:
        logger.removeHandler(handler)
        _flush_or_discard()
    return 0
