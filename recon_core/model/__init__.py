"""What is modelled: the equations, tumours, and the domain in which they grow."""

from recon_core.model.domain import (
    MAX_SIDE,
    SIDE,
    YEAR,
    Domain,
    box_around,
    coverage,
    duration,
    extents,
    outline_level,
    outlined,
)
from recon_core.model.grid import Grid
from recon_core.model.growth_model import GrowthModel, interface_width, parameter_info
from recon_core.model.mri import Mri
from recon_core.model.phase_field import Parameters
from recon_core.model.pictures import (
    checked_picture,
    eroded,
    front_profile,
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
