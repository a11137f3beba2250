"""The four maps through the iterations, as a GIF."""

import io

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from recon_core.exports import figures, plots
from recon_core.inverse.iterate import MAPS
from recon_core.model.drawing import DRAWING, colour_limits
from recon_core.model.sections import cut
from recon_core.results.run import Run
from recon_core.results.summary import column

MAX_FRAMES = 30


def gif(run: Run) -> bytes:
    chosen = figures.spread(len(run), MAX_FRAMES)
    samples = [run.maps(position) for position in figures.spread(len(run), 4)]
    domain, scale = run.domain, "" if run.scale == 1 else f", k = {run.scale:.4g}"
    frames, misfits, unit = [], column(run, "misfit"), run.domain.square_unit[1]
    with DRAWING:
        figure = Figure((7.6, 6.8), dpi=90)
        canvas = FigureCanvasAgg(figure)
        margins = {"left": 0.1, "right": 0.89, "bottom": 0.08, "top": 0.89, "wspace": 0.55}
        images = {}
        for name, axes in zip(MAPS, figure.subplots(2, 2, gridspec_kw=margins).flat, strict=True):
            images[name] = plots.map_of(axes, run, name, samples, 0)
            axes.xaxis.label.set_visible(name.endswith("T"))
        figure.supxlabel(run.domain.assumption, y=0.005, fontsize="small")
        for position in chosen:
            for name, picture in run.maps(position).items():
                images[name].set(data=cut(domain, picture), clim=colour_limits(name, picture))
            row = run.rows[position]
            state = f"j = {row['index']},  J = {misfits[position]:.3g} {unit}"
            figure.suptitle(f"{figures.heading(run)}{scale}:  {state}")
            canvas.draw()
            frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            frames.append(frame.quantize(method=Image.Quantize.MAXCOVERAGE))
    pause = int(np.clip(6000 / len(frames), 150, 600))
    buffer = io.BytesIO()
    durations = [pause] * (len(frames) - 1) + [2000]
    frames[0].save(
        buffer, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
    )
    return buffer.getvalue()
