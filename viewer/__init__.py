"""report.html: one offline page that shows a results folder."""

from pathlib import Path

from polytrace.support.errors import InputError
from polytrace.support.outputs import write_whole
from polytrace.support.results_folder import REPORT_FILE
from polytrace.topologies import Topology
from polytrace.viewer.content import page_content
from polytrace.viewer.folder import read_folder
from polytrace.viewer.page import is_report, render_page


def write_report(folder: Path, topology: Topology | None = None) -> Path:
    """`topology` is for a folder that records none, such as one that `collect` wrote."""
    results = read_folder(folder, topology)
    path = folder / REPORT_FILE
    if path.exists() and not is_report(path):
        raise InputError(f"{path} was not written by polytrace; move it away first")
    write_whole(path, render_page(page_content(results)))
    return path
