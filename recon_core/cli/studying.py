"""What the commands that study one reconstruction share."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path
from typing import TYPE_CHECKING

from recon_core.cli.console import Console
from recon_core.results.run import Run

if TYPE_CHECKING:
    from recon_core.inverse.reconstruction import Reconstruction


def _png(text: str) -> Path:
    if not text.lower().endswith(".png"):
        raise ArgumentTypeError(f"the chart's name must end in .png, and {text!r} does not")
    return Path(text)


def add_chart(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=_png, metavar="CHART.png", help="also draw a chart")


def prepared(run: Run, console: Console) -> "Reconstruction":
    from recon_core.inverse.reconstruction import Reconstruction

    reconstruction = Reconstruction(run.experiment, console.progress)
    for note in reconstruction.scene.notes:
        console.note(note)
    return reconstruction
