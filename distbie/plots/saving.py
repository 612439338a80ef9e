"""Writing a figure to its file."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from distbie.errors import InputError
from distbie.input_file import InputFile
from distbie.results.files import replacing

_DOTS_PER_INCH = 130  # a figure 13 inches wide then fits a laptop's screen


def save(figure: Figure, path: Path, title: str, inputs: Iterable[InputFile] = ()) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "pdf", "svg", "jpg", "jpeg"):
        raise InputError(str(path), "name a .png, .pdf, .svg or .jpg file")
    figure.suptitle("".join(c if c.isprintable() else "?" for c in title), parse_math=False)  # names are text, not TeX
    with replacing(path, inputs) as temporary:
        figure.savefig(temporary, format=kind, dpi=_DOTS_PER_INCH, bbox_inches="tight")
