"""Reading a text file however it was saved."""

import os
from pathlib import Path

import chardet

from distbie import limits, values
from distbie.errors import InputError

# Keys and numbers are the same in every legacy code page, so one stands for them all.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_SPACES = dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), " ") | dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


def read_bytes(path: Path) -> bytes:
    """Errors have no key: the caller knows which one named the file."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("", "is a folder or a device, not a file; name a file")
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError("", f"cannot be read ({getattr(error, 'strerror', None) or error}); check the name") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError("", f"is larger than the limit of {limits.FILE_BYTES // 2**20} MiB; thin it out")
    return data


def read_text(path: Path) -> str:
    """With plain line ends and spaces."""
    data = read_bytes(path)
    encoding = chardet.detect(data, include_encodings=_ENCODINGS, max_bytes=limits.FILE_BYTES)["encoding"]
    if not encoding or "\0" in (text := data.decode(encoding, "replace")):
        raise InputError("", "is not a text file; save it as plain text (from a spreadsheet, as CSV)")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").translate(_SPACES)


def located(folder: Path, name: str) -> Path:
    """A file that a case names, perhaps as typed on a system with backslashes that ignores letter case."""
    path = folder / name.strip().replace("\\", "/")
    if os.path.exists(path) or not os.path.isdir(path.parent):
        return path
    alike = [other for other in path.parent.iterdir() if other.name.lower() == path.name.lower()]
    return alike[0] if len(alike) == 1 else path


def label_of(path: Path) -> str:
    """For messages."""
    return path.name if str(path).isprintable() else values.shown(path.name)
