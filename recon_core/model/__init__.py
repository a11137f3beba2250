"""What is modelled: parameters, reactions, tumours, and the domain in which they grow."""

from recon_core.model.domain import MAX_SIDE, SIDE, YEAR, Domain, coverage, duration, extents
from recon_core.model.grid import Grid
from recon_core.model.mri import Mri
from recon_core.model.parameters import PARAMETER_INFO, PRESETS, Parameters, interface_width
from recon_core.model.pictures import (
    checked_picture,
    eroded,
    frozen,
    organ_picture,
    tumour_picture,
    with_organ,
)
from recon_core.model.shapes import (
    Ellipse,
    Ellipsoid,
    Polygon,
    Shape,
    Tumour,
    box_for,
    draw,
    profile,
    recentred,
)
