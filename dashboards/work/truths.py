"""Visitors who draw the same tumour, as a class does, share the truth that is grown from it."""

import threading
from collections.abc import Hashable

from dashboards.settings import SEARCH, is_drawn
from recon_core import Experiment
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Domain
from recon_core.progress import Progress

_OWN = ("noise", "noise_kind", "seed", *SEARCH)
"""What each visitor may set otherwise, and still share it."""
_MOST_KEPT = 4

_kept: dict[Hashable, Reconstruction] = {}
_keeping = threading.Lock()


def prepared(experiment: Experiment, progress: Progress, domain: Domain) -> Reconstruction:
    key = _key(experiment, domain)
    with _keeping:
        shared = _kept.get(key)
    if shared is not None:
        return shared.changed(**{name: getattr(experiment, name) for name in _OWN})
    made = Reconstruction(experiment, progress, domain)
    if key is not None:
        with _keeping:
            _kept[key] = made
            if len(_kept) > _MOST_KEPT:
                del _kept[next(iter(_kept))]
    return made


def _key(experiment: Experiment, domain: Domain) -> Hashable:
    """None if any of it came from a file, which stays its visitor's alone."""
    shapes = experiment.guess, experiment.organ
    is_all_drawn = is_drawn(experiment.truth) and all(s is None or is_drawn(s) for s in shapes)
    if not is_all_drawn or domain != Domain.square(domain.longest):
        return None
    return domain, *(value for name, value in vars(experiment).items() if name not in _OWN)
