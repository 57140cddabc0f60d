"""What the figures of a recording share."""

from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase

from massiveura import files

# All chosen by eye.
INK, FAINT, BLUE = "#1f2933", "#6b7785", "#2b6cb0"
COLOURS = {"good": "#1a7f4b", "neutral": INK, "bad": "#c53030"}
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": FAINT,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10,
}


def check_picture(path: files.PathLike, overwrite: bool) -> None:
    """Fail now if a figure could not be saved as `path` later."""
    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot draw {path}: end its name in .png, .svg or .pdf")
    files.refuse_overwrite(path, overwrite)
