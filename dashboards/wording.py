"""What the page says of whose data it uses. All of it is plain text."""

from collections.abc import Mapping
from typing import Any

from dashboards.presets import preset_tumours
from recon_core import Experiment
from recon_core.inverse.experiment import domain_of
from recon_core.model import Shape


def data_name(experiment: Experiment, source: Mapping[str, Mapping[str, Any]]) -> str:
    """The file's name, or which synthetic tumour it is. `source` is as in a `Run`."""
    count = len(experiment.treatment)
    doses = f" + {count} {'dose' if count == 1 else 'doses'}" if count else ""
    return _tumour_name(experiment, source) + doses


def _tumour_name(experiment: Experiment, source: Mapping[str, Mapping[str, Any]]) -> str:
    role = "measurement" if experiment.truth is None else "truth"
    if isinstance(experiment.truth, Shape):
        presets = preset_tumours(
            domain_of(experiment), experiment.truth_parameters or experiment.parameters
        ).items()
        titles = (title for title, shape in presets if shape == experiment.truth)
        return f"{next(titles, 'Your drawing')} (synthetic)"
    name = str(source.get(role, {}).get("file", f"A saved run's {role}"))
    if role == "truth":
        return f"Grown from {name} (synthetic)"
    maps = experiment.sigma_measurement, experiment.p_measurement
    pairs = zip(experiment.parameters.fields[1:], maps, strict=False)
    others = [field.symbol or field.name for field, given in pairs if given is not None]
    if "adc" in source or "adc" in source.get(role, {}):
        others.append("ADC")
    if experiment.earlier:
        others.append(f"{len(experiment.earlier)} earlier")
    return " + ".join([name, *others])


def start_name(guess: object) -> str:
    return "the measurement alone" if guess is None else "your guess"
