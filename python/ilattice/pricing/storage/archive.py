"""The container of a saved lattice: a zip of one JSON document and its arrays, with no pickle."""

import io
import json
import math
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.limits import MAX_MEMORY

FORMAT = "ilattice-lattice"
_DOCUMENT, _NUMBERS = "lattice.json", "numbers.f8"
_LARGEST = MAX_MEMORY // 4

# What reading a file that is not a whole lattice can raise.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    ArithmeticError,
)


class Record(NamedTuple):
    """Named values. ``type`` is "table", or the name of a public class."""

    type: str
    fields: dict[str, "Stored"]


Stored: TypeAlias = "bool | int | float | str | Array | Record | tuple[Stored, ...] | None"


def damaged(path: object, cause: object) -> ValueError:
    return ValueError(
        f"path={str(path)!r} is damaged or is not a saved lattice ({cause}); restore it, "
        "or fit and save again"
    )


def _encode(value: Stored, numbers: io.BytesIO) -> object:
    if isinstance(value, np.ndarray):
        offset = numbers.tell() // 8
        numbers.write(np.ascontiguousarray(value, "<f8").tobytes())
        return {"type": "array", "offset": offset, "shape": value.shape}
    if isinstance(value, Record):
        fields = {name: _encode(item, numbers) for name, item in value.fields.items()}
        return {"type": value.type, "fields": fields}
    if isinstance(value, tuple):
        return [_encode(item, numbers) for item in value]
    if isinstance(value, float) and math.isinf(value):
        return {"type": "infinity", "sign": 1 if value > 0 else -1}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: object, numbers: Array) -> Stored:
    if isinstance(value, list):
        return tuple(_decode(item, numbers) for item in value)
    if not isinstance(value, dict):
        assert value is None or isinstance(value, int | float | str)  # JSON has nothing else
        return value
    if value["type"] == "array":
        first = value["offset"]
        return numbers[first : first + math.prod(value["shape"])].reshape(value["shape"])
    if value["type"] == "infinity":
        return math.copysign(math.inf, value["sign"])
    fields = {name: _decode(item, numbers) for name, item in value["fields"].items()}
    return Record(value["type"], fields)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"it holds {name}")


def write(content: Record, version: int, path: str | os.PathLike[str]) -> None:
    """Whole or not at all."""
    numbers = io.BytesIO()
    document = {"format": FORMAT, "version": version, "content": _encode(content, numbers)}
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"path={str(path)!r} is in a folder that does not exist; create it first"
        )
    target = target.resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
                archive.writestr(_NUMBERS, numbers.getvalue())
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], newest: int) -> tuple[Stored, int]:
    """The content and its version, which must be at most ``newest``."""
    with open(os.fspath(path), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _LARGEST:
                    raise ValueError(f"it unpacks to more than {_LARGEST // 2**20} MiB")
                document = json.loads(archive.read(_DOCUMENT), parse_constant=_refuse_constant)
                if document["format"] != FORMAT:
                    raise ValueError(f"its format is {checks.show(document['format'])}")
                version = checks.integer("version", document["version"], minimum=1)
                if version <= newest:
                    numbers = np.frombuffer(archive.read(_NUMBERS), "<f8").astype(float)
                    if not np.isfinite(numbers).all():
                        raise ValueError("it holds NaN or infinity")
                    return _decode(document["content"], numbers), version
        except DAMAGE as error:
            raise damaged(path, error) from error
    raise ValueError(
        f"path={str(path)!r} has format version {version}, "
        f"newer than the {newest} that this release reads; upgrade ilattice"
    )
