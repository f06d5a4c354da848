import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import qdqaem
from qdqaem.cli.main import _parse

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PYTHON_BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
COMMAND = re.compile(r"(?m)^(?:    |\$ )?qdqaem ([^#>\n]+)")


def code_of(page):
    return "\n".join(PYTHON_BLOCK.findall(page.read_text(encoding="utf-8")))


def run_script(path, folder):
    command = [sys.executable, "-W", "error::DeprecationWarning:__main__", path]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=400)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_the_code_of_a_page_runs(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text(code_of(page) + "\nprint('reached the end')", encoding="utf-8")
    assert "reached the end" in run_script(script, tmp_path)


def test_every_command_in_the_manual_has_flags_that_exist():
    found = (COMMAND.findall(page.read_text(encoding="utf-8")) for page in PAGES)
    commands = [shlex.split(line) for lines in found for line in lines if " -" in line]
    assert len(commands) > 25
    for words in commands:
        assert _parse(words).command == words[0]


@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_an_example_runs_and_reports(example, tmp_path):
    assert run_script(example, tmp_path).strip()


def test_every_exported_name_is_in_one_group_of_the_api_page():
    _, groups = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8").split("\n## ", 1)
    listed = re.findall(r"(?m)^::: qdqaem\.(\w+)$", groups)
    assert sorted(listed) == [name for name in dir(qdqaem) if name != "__version__"]
