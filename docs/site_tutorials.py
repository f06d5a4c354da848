"""A MkDocs hook that runs each tutorial, and makes a page of it with its results.

This is also the tutorials' test: the build fails if one raises, or shows no table or no figure.
"""

import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbconvert import MarkdownExporter

SECONDS_A_CELL = 400
ENVIRONMENT = {
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    "PYTHONWARNINGS": "error::DeprecationWarning:__main__",
}
# Python prints a warning between a path on the building machine and a line of source.
WARNING = re.compile(r"(?m)^.*?:\d+: (\w*Warning: .*)$")
# The theme styles only plain tables.
TABLE_STYLE = re.compile(r"(?s)<style scoped>.*?</style>|(?<=<table) [^>]*")


def executed(source: str) -> Any:
    """The notebook after a run in a new process of this Python, in an empty folder."""
    notebook = nbformat.reads(source, as_version=4)
    # With no folders to search, Jupyter cannot pick a kernel from another environment.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = NotebookClient(notebook, kernel, timeout=SECONDS_A_CELL, coalesce_streams=True)
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # The kernel then opens no port.
            kernel.transport, kernel.ip = "ipc", os.path.join(folder, "kernel")
        return client.execute(cwd=folder, env=os.environ | ENVIRONMENT, cleanup_kc=True)


@cache  # So that `mkdocs serve` runs a tutorial again only after an edit to it.
def page_and_figures(name: str, source: str) -> tuple[str, dict[str, bytes]]:
    """The Markdown of a tutorial with its results, and its images by their relative paths."""
    try:
        notebook = executed(source)
    except CellExecutionError as error:
        raise PluginError(f"the tutorial {name} failed:\n{error}") from None
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":  # Progress is of no use once it is over.
                output.text = "\n".join(WARNING.findall(output.text))
    resources = {"output_files_dir": f"{name}_files"}
    text, resources = MarkdownExporter().from_notebook_node(notebook, resources)
    if not resources["outputs"] or "<table" not in text:
        raise PluginError(f"the tutorial {name} must show at least one table and one figure")
    return TABLE_STYLE.sub("", text), resources["outputs"]


@event_priority(50)  # Before the navigation is made from the files.
def on_files(files: Files, config: MkDocsConfig) -> None:
    for notebook in [file for file in files if file.src_uri.endswith(".ipynb")]:
        path = Path(notebook.src_uri)
        text, figures = page_and_figures(path.stem, notebook.content_string)
        files.append(File.generated(config, path.with_suffix(".md").as_posix(), content=text))
        for name, image in figures.items():
            files.append(File.generated(config, (path.parent / name).as_posix(), content=image))
