"""What the commands that run a study share."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from recon_core import Run
from recon_core.cli.console import Console
from recon_core.cli.running import tell_speed
from recon_core.cli.setup import DATA_USAGE
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.results.treatment import notes_on_treatment


def _png(text: str) -> Path:
    if not text.lower().endswith(".png"):
        raise ArgumentTypeError(f"the chart's name must end in .png, and {text!r} does not")
    return Path(text)


def add_chart(parser: ArgumentParser) -> None:
    parser.usage = f"%(prog)s {DATA_USAGE} [options]"
    parser.add_argument("--out", type=_png, metavar="CHART.png", help="also draw a chart")


def prepared(run: Run, console: Console) -> Reconstruction:
    reconstruction = Reconstruction(run.experiment, console.progress, run.domain)
    reconstruction = reconstruction.at_result(run.last)
    tell_speed(reconstruction.domain, console, run.experiment.doubling_range is not None)
    console.note(*reconstruction.scene.notes, *notes_on_treatment(run.experiment))
    return reconstruction
