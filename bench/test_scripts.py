"""The scripts and the report, at small sizes, so that they do not rot."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.image import imread

import book_study
import cases
import compare
import error_plot
import honesty_study
import note_study
import paper_tables
import risk_study
import term_sheets
import workloads
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.market.markets import read_market


def test_paper_tables(capsys):
    assert paper_tables.main(["--small", "--table", "1", "--table", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert sum(" to " in line for line in lines if line.startswith("|")) == 10
    assert any(line.startswith("| min |") and "| 5.950 | 8,058 |" in line for line in lines)
    loose = [k for k in cases.group("paper") if paper_tables.tolerance(cases.CASES[k]) > 1e-3]
    assert loose == ["table2-american-max"]


def test_the_risk_study_prints_a_line_each(capsys):
    assert risk_study.main(["--seed", "1", "--count", "1"]) == 0
    assert "4 of 4 changes" in capsys.readouterr().out


def test_the_book_study_writes_a_book_with_no_bad_row(tmp_path):
    market = book_study.market(np.random.default_rng(0))
    trades = [book_study.trade(0, index, market["spot"]) for index in range(100)]
    book, market_file = book_study.write_inputs(tmp_path / "study", trades, market)
    assert [row.trade for row in Book(book, read_market(market_file)) if not row.holding] == []


@pytest.mark.parametrize("flags", [[], ["--greeks"]])
def test_the_honesty_study_prints_a_line_each_and_a_table(tmp_path, capsys, flags):
    honesty_study.main(
        ["--kind", "flat", "--count", "2", "--limit", "1", "--cache", str(tmp_path), *flags]
    )
    lines = capsys.readouterr().out.splitlines()
    assert sum("|flat|" in line for line in lines) == len(list(tmp_path.iterdir())) == 2
    assert any(line.startswith("| all |") for line in lines)


@pytest.mark.parametrize("flags", [[], ["--greeks"]])
def test_the_honesty_study_counts_an_exception_as_a_miss(tmp_path, capsys, monkeypatch, flags):
    monkeypatch.setattr(honesty_study.il, "price", lambda *_, **__: 1 / 0)
    assert honesty_study.main(["--kind", "flat", "--count", "2", "--cache", str(tmp_path), *flags])
    assert capsys.readouterr().out.count("ZeroDivisionError") == 2


@pytest.mark.parametrize(
    ("misses", "n_converged", "passes"),
    [([0.5] * 2, 90, True), ([0.1] * 3, 100, False), ([0.6], 100, False), ([], 89, False)],
)
def test_the_honesty_studys_verdict(misses, n_converged, passes):
    misses = misses + [0.0] * (100 - len(misses))
    scores = [
        honesty_study.Score("flat", "", miss, 0.0, k < n_converged, 1.0)
        for k, miss in enumerate(misses)
    ]
    assert honesty_study.report(scores) == passes


@pytest.mark.parametrize("flags", [[], ["--greeks"]])
def test_the_term_sheets_print_a_line_each_and_a_table(capsys, flags):
    term_sheets.main(["--count", "2", "--limit", "0.5", "--rtol", "0.05", "--threads", "1", *flags])
    lines = capsys.readouterr().out.splitlines()
    assert [line.split("|")[0] for line in lines[:2]] == ["0", "1"]
    assert lines[2].startswith("all, contracts 2,")
    assert lines[-1].startswith("final knock-in, contracts 1,")


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs GCC")
def test_the_note_study_works_out_each_value_once(tmp_path, capsys, monkeypatch):
    flags = ["--count", "2", "--threads", "1", "--cache", str(tmp_path)]
    with monkeypatch.context() as patch:
        patch.setattr(note_study.il, "price", lambda *_, **__: 1 / 0)
        assert note_study.main([*flags, "--values-only"]) == 0
        assert "skipped 1 of 3 sheets" in capsys.readouterr().out
        assert note_study.main(flags) == 1
        assert capsys.readouterr().out.count("ZeroDivisionError") == 2
    monkeypatch.setattr(note_study.note_truths, "solve", lambda *_: 1 / 0)
    assert note_study.main(flags) == 0
    assert "| all | 2 | 2 |" in capsys.readouterr().out


@pytest.mark.parametrize(("n_missed", "passes"), [(3, True), (4, False)])
def test_the_note_studys_verdict(n_missed, passes):
    scores = [note_study.Score("", miss=0.1 * (k < n_missed)) for k in range(100)]
    assert note_study.report(scores) == passes


def test_error_plot(tmp_path):
    error_plot.main(["--small", "-o", str(tmp_path / "plot.png")])
    picture = imread(tmp_path / "plot.png")
    assert (picture[..., 2] - picture[..., 0] > 0.5).sum() > 100  # our blue


def test_compare_times_every_workload():
    (times,) = compare.measure_in_turn([sys.executable], 1, small=True)
    assert times.keys() == workloads.WORKLOADS.keys()
    assert min(times.values()) > 0


@pytest.mark.parametrize(("seconds", "status"), [(0.5, 0), (1.14, 0), (1.16, 1)])
def test_compare_fails_only_past_the_margin(capsys, seconds, status):
    assert compare.judge({"a": 1.0, "b": 1.0}, {"a": 1.0, "b": seconds}, 0.15) == status
    assert "margin of 15%" in capsys.readouterr().out


def test_compare_refuses_an_unknown_revision(capsys):
    with pytest.raises(SystemExit, match="2"):
        compare.main(["no-such-revision"])
    assert "no-such-revision" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_compare_exports_each_side(tmp_path, monkeypatch):
    # Inside a git hook these would point at the real repository.
    for name in ("GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE"):
        monkeypatch.delenv(name, raising=False)
    root = tmp_path / "repository"
    root.mkdir()
    for name, text in {"kept": "old", "deleted": "old", ".gitignore": "built"}.items():
        (root / name).write_text(text)
    for command in ("init", "add ."):
        subprocess.run(["git", *command.split()], cwd=root, check=True)
    tree = subprocess.check_output(["git", "write-tree"], cwd=root, text=True).strip()
    (root / "deleted").unlink()
    for name in ("kept", "added", "built"):
        (root / name).write_text("new")

    def exported(revision, folder):
        compare.export(root, revision, folder)
        return {path.name: path.read_text() for path in folder.glob("[a-z]*")}

    assert exported(tree, tmp_path / "before") == {"kept": "old", "deleted": "old"}
    assert exported(None, tmp_path / "after") == {"kept": "new", "added": "new"}
