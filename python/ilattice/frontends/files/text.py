"""The one place where the bytes of an input file become text."""

import codecs
from pathlib import Path

MAX_FILE_BYTES = 64 * 10**6

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    """Whether a file that begins with these bytes is a workbook, whatever its name."""
    return data.startswith((_ZIP, OLD_EXCEL))


def read_bytes(path: Path) -> bytes:
    """The whole of a file that is not too large."""
    with path.open("rb") as file:
        # A pipe reports no size, so the limit is enforced while reading too.
        size = path.stat().st_size
        blocks: list[bytes] = []
        total = 0
        while max(size, total) <= MAX_FILE_BYTES and (block := file.read(2**16)):
            blocks.append(block)
            total += len(block)
    if max(size, total) > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB; "
            "check that it is the right file, or split it"
        )
    return b"".join(blocks)


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero half of every ASCII character.
    head = data[:4096]
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode(path: Path, data: bytes, code_page: str | None) -> str:
    evident = _evident_encoding(data)
    encoding = evident or "utf-8"
    try:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            if evident or code_page is None:
                raise
            encoding = code_page
            return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = len((data[: error.start].decode(encoding, "replace") + ".").splitlines())
        remedy = "" if evident else ", or name its code page, such as --encoding cp1252"
        raise ValueError(
            f"{path}, line {line}: the byte 0x{data[error.start]:02x} is not {encoding.upper()} "
            f"text; save the file as UTF-8{remedy}"
        ) from None


def read_text(path: Path, code_page: str | None = None) -> str:
    """The text of a file, with every line ended by a newline alone.

    Parameters
    ----------
    path : Path
    code_page : str, optional
        The encoding to use if the file is not UTF-8, UTF-16 or UTF-32. Code pages cannot be told
        apart by their bytes, so none is ever assumed.
    """
    return as_text(path, read_bytes(path), code_page)


def as_text(path: Path, data: bytes, code_page: str | None) -> str:
    """Like `read_text`, for bytes that are already read."""
    if is_workbook(data):
        raise ValueError(f"{path} is a workbook or an archive, not text; save the sheet as CSV")
    text = _decode(path, data, code_page)
    if "\0" in text:
        raise ValueError(f"{path} holds zero bytes, so it is not text; save it as UTF-8")
    # Some Windows programs double the carriage return, and DOS ones end a file with Ctrl-Z.
    for ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(ending, "\n")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if not text or text.isspace():
        raise ValueError(f"{path} is empty; check that it is the right file")
    return text
