"""Writing files so that no input, and no earlier result, is lost."""

import itertools
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def check_output(path: Path, inputs: Iterable[Path], may_exist: bool, remedy: str) -> None:
    """Refuse, before any work is done, an output that must not or cannot be written."""
    if path.exists():
        if any(path.samefile(source) for source in inputs):
            raise ValueError(f"the output {path} is also an input; choose another name")
        if not path.is_file():
            raise ValueError(f"the output {path} is not an ordinary file; give a file's name")
        if not may_exist:
            raise ValueError(f"the output {path} exists; choose another name, or pass {remedy}")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise ValueError(f"the output {path} is in a folder that does not exist; create it")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"the output {path} may not be written; choose another place")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` once it is complete, and otherwise vanishes."""
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def back_up(path: Path) -> Path:
    """Copy a file to the first free name among ``NAME.1.bak``, ``NAME.2.bak``, ..."""
    names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    shutil.copy2(path, copy)
    return copy
