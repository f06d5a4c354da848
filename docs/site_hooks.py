"""MkDocs hooks that let the manual's links work both in the repository and on the site.

The README becomes the home page, and the examples and the gallery of circuits are copied in. MkDocs
then checks every link.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
OUTSIDE_DOCS = ("README.md", "LICENSE", "CITATION.cff", "examples/*.py", "benchmarks/**/*.py")
GALLERY = ("circuits/*.md", "circuits/*.qasm", "circuits/*.svg")
RENAMED = {"README.md": "index.md", "examples": "tutorials/index.md"}
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!\w+:|/)[^)#\s]+")

_sources: dict[str, str] = {}


def site_path(source: str) -> str:
    """Where a file of the repository is on the site."""
    if source in RENAMED:
        return RENAMED[source]
    if source.startswith("docs/"):
        return re.sub(r"\.ipynb$", ".md", source.removeprefix("docs/"))
    # Browsers show these, and MkDocs leaves the manual's own Python files out.
    return source + ".txt" * source.endswith((".py", "LICENSE"))


def on_files(files: Files, config: MkDocsConfig) -> None:
    for pattern in (*OUTSIDE_DOCS, *GALLERY):
        for path in ROOT.glob(pattern):
            source = path.relative_to(ROOT).as_posix()
            _sources[site_path(source)] = source
            files.append(File.generated(config, site_path(source), abs_src_path=str(path)))


on_files.mkdocs_priority = 50  # Before the navigation is made from the files.


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    here = page.file.src_uri
    folder = posixpath.dirname(_sources.get(here, f"docs/{here}"))

    def relinked(link: re.Match[str]) -> str:
        target = site_path(posixpath.normpath(posixpath.join(folder, link[0])))
        return posixpath.relpath(target, posixpath.dirname(here) or ".")

    # Every second part is a block of code, where `f[0](x)` is no link.
    parts = re.split(r"(?ms)(^```.*?^```)", markdown)
    parts[::2] = [RELATIVE_LINK.sub(relinked, prose) for prose in parts[::2]]
    return "".join(parts)
