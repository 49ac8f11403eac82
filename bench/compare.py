"""Builds a git revision and the working tree, times both, and fails if the tree is slower.

Usage: python bench/compare.py REV [--margin 0.15]

Exit status 1 means a slowdown over the margin, and 2 that no comparison could be made.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def _git(root, *arguments):
    return subprocess.run(["git", *arguments], cwd=root, stdout=subprocess.PIPE, check=True).stdout


def export(root, revision, folder):
    """Copy a revision's files, or with None the working tree's, so that no old build is reused."""
    folder.mkdir(parents=True)
    if revision is not None:
        archive = folder.with_suffix(".zip")
        _git(root, "archive", "--output", archive, revision)
        with zipfile.ZipFile(archive) as files:
            files.extractall(folder)
        return
    names = _git(root, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in os.fsdecode(names).split("\0"):
        if (root / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(root / name, folder / name)


def _environment():
    # With PYTHONPATH, both interpreters might import the same checkout.
    return {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}


def install(source, folder):
    """Build ``source`` in a new virtual environment, and return its interpreter."""
    venv.create(folder, with_pip=True)
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    command = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", source]
    subprocess.run(command, env=_environment(), check=True)
    return python


def measure_in_turn(pythons, n_rounds, small=False):
    """Each interpreter's best seconds by workload. Both run this tree's workloads."""
    best = [{} for _ in pythons]
    sides = list(zip(pythons, best, strict=True))
    for _ in range(n_rounds):
        for python, times in sides:
            command = [python, ROOT / "bench" / "workloads.py", *["--small"] * small]
            output = subprocess.check_output(command, env=_environment())
            for name, seconds in json.loads(output).items():
                times[name] = min(seconds, times.get(name, seconds))
        sides.reverse()  # so that neither always follows the other
    return best


def judge(before, after, margin):
    """Print the comparison, and return the exit status."""
    print("| work | revision, s | working tree, s | change | verdict |")
    print("| --- | --- | --- | --- | --- |")
    slower = [name for name in before if after[name] > (1 + margin) * before[name]]
    for name, old in before.items():
        new, verdict = after[name], "slower" if name in slower else "ok"
        print(f"| {name} | {old:.3f} | {new:.3f} | {new / old - 1:+.1%} | {verdict} |")
    print(f"\n{len(slower)} of {len(before)} are slower by more than the margin of {margin:.0%}.")
    return int(bool(slower))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("revision", help="what to compare with, such as main or HEAD~3")
    parser.add_argument(
        "--margin", type=float, default=0.15, help="the slowdown allowed (default: %(default)s)"
    )
    parser.add_argument(
        "--rounds", type=int, default=5, help="runs of each side (default: %(default)s)"
    )
    args = parser.parse_args(arguments)
    if not args.margin >= 0 or args.rounds < 1:
        parser.error("--margin must be at least 0 and --rounds at least 1")
    try:
        name = f"{args.revision}^{{commit}}"
        commit = _git(ROOT, "rev-parse", "--verify", "--quiet", name).decode().strip()
    except (OSError, subprocess.CalledProcessError):
        parser.error(f"git knows no revision {args.revision!r} here")
    with tempfile.TemporaryDirectory(prefix="ilattice-compare-") as scratch:
        sides = {Path(scratch, "revision"): commit, Path(scratch, "tree"): None}
        try:
            for folder, revision in sides.items():
                export(ROOT, revision, folder / "source")
            print(f"Building {args.revision} ({commit[:10]}) and the working tree", flush=True)
            pythons = [install(folder / "source", folder / "venv") for folder in sides]
            print(f"Timing each {args.rounds} times, in turn\n", flush=True)
            before, after = measure_in_turn(pythons, args.rounds)
        except subprocess.CalledProcessError as error:
            parser.exit(2, f"no comparison: {' '.join(map(str, error.cmd))} failed\n")
    return judge(before, after, args.margin)


if __name__ == "__main__":
    sys.exit(main())
