"""The files that a visitor has open, read and placed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from dashboards.settings import is_drawn
from recon_core import Run, Selection
from recon_core.cases import keys
from recon_core.cases.inputs import (
    MAIN_ROLES,
    Input,
    Inputs,
    Patch,
    earlier_inputs,
    is_earlier,
    main_input,
    sources,
)
from recon_core.inverse.experiment import domain_of, main_role
from recon_core.model import Mri
from recon_core.model.surfaces import Surface
from recon_core.scans.placement import Placement

ROLES = {
    "measurement": "the measurement, at time T",
    "truth": "the initial tumour, to grow and recover",
    "guess": "the initial guess",
    "sigma_measurement": "the measured nutrient σ",
    "p_measurement": "the measured tissue PSA p",
    "organ": "the gland, whose edge is a wall",
    "mri": "the MRI, for the maps to lie over",
    "adc": "an ADC map, which gives a mask's density",
    "earlier": "an earlier scan of the measured tumour",
}
"""What a file can be used as."""

PsaSeries = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class WholeOrgan(Input):
    """In 3D the page shows all of an organ, of which the box holds only a part."""

    surface: Surface | None = None


def with_surface(organ: Input, patch: Patch) -> Input:
    from recon_core.scans.anatomy import organ_surface

    if organ.file is None or patch.placement is None or patch.domain.dimensions == 2:
        return organ
    surface = organ_surface(organ.file.scan, patch.placement, Selection(**organ.choices))
    return WholeOrgan(**vars(organ), surface=surface)


@dataclass(frozen=True, eq=False)
class OpenFiles(Mapping[str, Input]):
    """The inputs by their role. A change makes a new one."""

    inputs: Inputs = field(default_factory=dict)
    psa_series: PsaSeries = ()
    """These are a patient's data too, and so stay out of the settings and the links."""

    @classmethod
    def of_inputs(cls, inputs: Inputs, psa_series: PsaSeries = ()) -> "OpenFiles":
        """Those of a case. This takes a moment in 3D, so it belongs in a job."""
        files = cls({role: each for role, each in inputs.items() if _is_file(role, each.value)})
        if "organ" in files and files.patch is not None:
            files = files.with_input("organ", with_surface(files["organ"], files.patch))
        return replace(files, psa_series=psa_series)

    @classmethod
    def of_run(cls, run: Run) -> "OpenFiles":
        """The pictures that a saved run holds."""
        experiment = run.experiment
        values = {key.field: getattr(experiment, key.field, None) for key in keys.COMPANIONS}
        values |= {main_role(experiment): getattr(experiment, main_role(experiment))}
        values |= {f"earlier_{n}": scan for n, scan in enumerate(experiment.earlier, 1)}
        values["mri"] = run.mri
        inputs = {
            role: Input(value, run.source.get(role, {}), patch=_patch_of(run, role))
            for role, value in values.items()
            if value is not None and _is_file(role, value)
        }
        return cls(inputs, experiment.psa_series)

    def __getitem__(self, role: str) -> Input:
        return self.inputs[role]

    def __iter__(self) -> Iterator[str]:
        return iter(self.inputs)

    def __len__(self) -> int:
        return len(self.inputs)

    def with_input(self, role: str, new: Input) -> "OpenFiles":
        return replace(self, inputs={**self.inputs, role: new})

    def without(self, role: str) -> "OpenFiles":
        return replace(self, inputs={name: each for name, each in self.items() if name != role})

    def with_series(self, scans: list[Input], psa_series: PsaSeries) -> "OpenFiles":
        inputs = {role: each for role, each in self.items() if not is_earlier(role)}
        ordered = sorted(scans, key=lambda scan: -scan.value.days_before)
        inputs |= {f"earlier_{number}": scan for number, scan in enumerate(ordered, 1)}
        return OpenFiles(inputs, psa_series)

    @property
    def main(self) -> Input | None:
        """The measurement or the truth."""
        return main_input(self)

    @property
    def tumour(self) -> Any:
        return self.main.value if self.main else None

    @property
    def patch(self) -> Patch | None:
        return self.main.patch if self.main else None

    @property
    def placement(self) -> Placement | None:
        return self.patch.placement if self.patch else None

    @property
    def in_3d(self) -> bool:
        return self.patch is not None and self.patch.domain.dimensions == 3

    @property
    def mri(self) -> Mri | None:
        return self["mri"].value if "mri" in self else None

    @property
    def organ_surface(self) -> Surface | None:
        organ = self.get("organ")
        return organ.surface if isinstance(organ, WholeOrgan) else None

    @property
    def earlier(self) -> list[Input]:
        return earlier_inputs(self)

    @property
    def sources(self) -> dict[str, Mapping[str, Any]]:
        """The files' names and the reader's choices, as a `Run` takes them."""
        return sources(self)


NO_FILES = OpenFiles()


def _is_file(role: str, value: object) -> bool:
    """What the drawing tools can edit is a setting instead."""
    return role == "measurement" or not is_drawn(value)


def _patch_of(run: Run, role: str) -> Patch | None:
    if role not in MAIN_ROLES:
        return None
    placement, model = run.placement, type(run.experiment.parameters)
    if placement is None:
        return Patch(domain_of(run.experiment), model=model)
    source = run.source.get(role, {})
    choices = {key.name: source[key.name] for key in keys.SELECTION if key.name in source}
    if placement.domain.dimensions == 2:
        choices["slice"] = placement.slice
    file_shape = placement.grid.shape if placement.grid else None
    return Patch(placement.domain, placement, file_shape, choices, model)
