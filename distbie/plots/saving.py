"""Writing a figure to its file."""

import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.animation import Animation
from matplotlib.figure import Figure

from distbie.errors import InputError
from distbie.input_file import InputFile
from distbie.results.files import replacing

_DOTS_PER_INCH = 130  # a figure 13 inches wide then fits a laptop's screen
_FILM_DOTS_PER_INCH = 80  # a hundred frames are then a few megabytes


def save(
    figure: Figure,
    path: Path,
    title: str,
    inputs: Iterable[InputFile] = (),
    animate: Callable[[], Animation] | None = None,
) -> None:
    """`animate` fills the figure with a film."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in (("gif",) if animate else ("png", "pdf", "svg", "jpg", "jpeg")):
        raise InputError(
            str(path), "name a .gif file for an animation" if animate else "name a .png, .pdf, .svg or .jpg file"
        )
    figure.suptitle("".join(c if c.isprintable() else "?" for c in title), parse_math=False)  # names are text, not TeX
    with replacing(path, inputs) as temporary:
        if not animate:
            figure.savefig(temporary, format=kind, dpi=_DOTS_PER_INCH, bbox_inches="tight")
            return
        with TemporaryDirectory() as folder:  # the writer goes by the file's suffix
            animate().save(film := Path(folder, "film.gif"), "pillow", dpi=_FILM_DOTS_PER_INCH)
            shutil.copyfile(film, temporary)
