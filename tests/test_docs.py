"""Runs every example in the README and the manual."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

from ilattice.frontends.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def examples(page):
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            yield language, code
        else:
            yield from (
                (language, line) for line in code.splitlines() if line.startswith("ilattice ")
            )


@pytest.mark.filterwarnings("error::ilattice.ConvergenceWarning")
@pytest.mark.filterwarnings("error::ilattice.PerformanceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            assert main(shlex.split(code, comments=True)[1:]) == 0, code
    assert "nan" not in capsys.readouterr().out.split()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text] == []


@pytest.mark.filterwarnings("error")
def test_the_spikes_example_runs_in_the_kernels(capsys):
    runpy.run_path(str(ROOT / "examples/spikes.py"), run_name="__main__")
    assert "spike_size" in capsys.readouterr().out


def test_the_notebook_is_stored_bare_and_runs(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "examples/note_risk.ipynb", as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.execute(notebook, cwd=str(ROOT / "examples"), timeout=120)
    outputs = [output for cell in cells for output in cell.outputs]
    assert not any("Warning" in output.get("text", "") for output in outputs)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3
