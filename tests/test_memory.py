import psutil
import pytest

from qdqaem import memory


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/batch/job7", "batch/memory.max"),
        ("0::/", "memory.max"),
        ("3:cpu:/\n2:memory:/docker/abc", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_control_group_above_the_process(tmp_path, monkeypatch, own, file):
    (tmp_path / "own").write_text(own)
    (tmp_path / file).parent.mkdir(exist_ok=True)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    (tmp_path / file).write_text("max\n")
    assert memory.memory_limit().size > 5_000_000
    (tmp_path / file).write_text("5000000\n")
    assert str(memory.memory_limit()).startswith("5 MB of memory that the limit of this container")


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs Linux or FreeBSD")
def test_ulimit_leaves_what_is_not_yet_in_use():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + 300_000_000, before[1]))
    try:
        limit = memory.memory_limit()
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
    assert limit.size == pytest.approx(3e8, rel=0.3)
    assert "ulimit -v" in limit.source
