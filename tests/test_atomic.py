import os
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from qdqaem import InputError
from qdqaem.atomic import all_or_nothing, atomic_path, claim_outputs, write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    target = tmp_path / "model.json"
    write_atomically(target, "öld")

    def fail_halfway():
        with atomic_path(target) as temporary:
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    with pytest.raises(InputError, match="No space left"):
        fail_halfway()
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text(encoding="utf-8") == "öld"


def test_outputs_are_overwritten_only_on_request(tmp_path):
    target = tmp_path / "new" / "labels.csv"
    claim_outputs([target], overwrite=False)
    target.write_text("kept")
    with pytest.raises(InputError, match="--overwrite"):
        claim_outputs([target], overwrite=False)
    claim_outputs([target], overwrite=True)
    with pytest.raises(InputError, match="is a folder"):
        claim_outputs([target.parent], overwrite=True)
    with pytest.raises(InputError, match="cannot create"):
        claim_outputs([target / "below"], overwrite=True)
    assert target.read_text() == "kept"


OLD = {"a": "old", "b": "old", "notes": "mine"}
NEW = {"a": "new", "b": "new", "c": "new", "notes": "mine"}
STOPS = [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.fixture(autouse=True)
def usual_handlers():
    """A test runner in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write_result(folder, halfway=lambda: None):
    with all_or_nothing():
        write_atomically(folder / "a", "new")
        with atomic_path(folder / "b") as temporary:
            temporary.write_text("new")
            halfway()
        write_atomically(folder / "c", "new")


def before_rename(monkeypatch, count, action):
    """Call `action` just before the rename of that number."""
    rename, calls = Path.replace, iter(range(99))

    def replace(source, target):
        if next(calls) == count:
            action()
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", replace)


def test_a_result_replaces_its_own_files_only_also_from_a_thread(folder):
    with ThreadPoolExecutor() as pool:
        pool.submit(write_result, folder).result()
    assert contents(folder) == NEW


@pytest.mark.parametrize(("number", "raised"), STOPS)
def test_a_signal_while_writing_leaves_the_old_result(folder, number, raised):
    handler = signal.getsignal(number)
    with pytest.raises(raised):
        write_result(folder, lambda: signal.raise_signal(number))
    assert contents(folder) == OLD
    assert signal.getsignal(number) == handler


@pytest.mark.parametrize("count", range(5))
@pytest.mark.parametrize(("number", "raised"), STOPS)
def test_a_signal_waits_for_the_last_rename(folder, monkeypatch, count, number, raised):
    before_rename(monkeypatch, count, lambda: signal.raise_signal(number))
    with pytest.raises(raised):
        write_result(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize("count", range(5))
def test_a_failed_rename_undoes_those_before_it(folder, monkeypatch, count):
    def refuse():
        raise PermissionError(13, "Permission denied")

    before_rename(monkeypatch, count, refuse)
    with pytest.raises(InputError, match="Permission denied"):
        write_result(folder)
    assert contents(folder) == OLD


def test_links_permissions_and_pipes_survive(folder):
    (folder / "a").chmod(0o600)
    (folder / "link").symlink_to("a")
    write_atomically(folder / "link", "new")
    assert ((folder / "a").read_text(), stat.S_IMODE((folder / "a").stat().st_mode)) == (
        "new",
        0o600,
    )
    os.mkfifo(pipe := folder / "pipe")
    claim_outputs([pipe], overwrite=False)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_atomically(pipe, "through")
        assert reader.read() == "through"


def test_a_place_that_takes_no_file_is_refused_beforehand(folder):
    resource = pytest.importorskip("resource")
    with pytest.raises(InputError, match="cannot write"):
        claim_outputs([folder / ("x" * 300)], overwrite=False)
    # Unlike permissions, this limit also binds root.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot write"):
            claim_outputs([folder / "a"], overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(folder) == OLD
