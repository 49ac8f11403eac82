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


class WriteError(OSError):
    """A file could not be written."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file in any failure: a full disk names none, and a draft's name means nothing."""
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(
            f"{path} could not be written ({error.strerror or error}); check that there is room, "
            "and close it in other programs"
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A new file that takes the place of ``path`` once it is complete, and otherwise vanishes."""
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    with writing(path):
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def back_up(path: Path) -> Path:
    """Copy a file to the first free name among ``NAME.1.bak``, ``NAME.2.bak``, ..."""
    names = (path.with_name(f"{path.name}.{number}.bak") for number in itertools.count(1))
    copy = next(name for name in names if not os.path.lexists(name))
    with writing(copy):
        shutil.copy2(path, copy)
    return copy
