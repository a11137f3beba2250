"""A tumour as a few numbers: smooth foci with the model's own interface.

A focus is the image of the curve r = exp(Σ aₖ cos kθ + bₖ sin kθ), k ≥ 3, under the map that
takes the unit circle to an ellipse. Its row of coefficients is

    x, y, log radius, two of stretch (the harmonic k = 2), a₃, b₃, a₄, b₄, …
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, optimize

from recon_core.model import Domain, profile

HIGHEST_ORDER = 10
_ORDERS = np.array([1, 1, 0, *np.repeat(np.arange(2, HIGHEST_ORDER + 1), 2)])
_TAIL = 7
"""Interface widths beyond which φ is taken to be zero."""
_ROUNDNESS = 0.3
"""In tracing, this keeps the part of an outline that nothing fixes round."""
_MOST_FOCI = 32
_SPECK = 0.01
"""A region with less than this share of the largest one's area is not a focus."""


@dataclass(frozen=True, eq=False)
class Outline:
    foci: np.ndarray
    extras: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the problem's dynamics, which are fitted along. Fewer than a focus has numbers."""

    @classmethod
    def from_vector(cls, vector: np.ndarray) -> "Outline":
        foci, extras = np.split(vector, [len(vector) - len(vector) % len(_ORDERS)])
        return cls(foci.reshape(-1, len(_ORDERS)), extras)

    @classmethod
    def of_picture(
        cls, picture: np.ndarray, domain: Domain, order: int, joined: bool = False
    ) -> "Outline":
        """A focus for each region of φ > 0.5, or one for all, with its moments up to `order`."""
        labels, _ = ndimage.label(ndimage.binary_fill_holes(picture > 0.5))
        labels = np.minimum(labels, 1) if joined else labels
        sizes = np.bincount(labels.ravel())[1:]
        x, y = domain.centres(picture.shape)
        largest = np.argsort(-sizes, kind="stable")[:_MOST_FOCI]
        regions = largest[sizes[largest] >= _SPECK * sizes.max()] + 1
        pixel = domain.pixel(picture)
        return cls(np.array([_focus((x + 1j * y)[labels == r], pixel, order) for r in regions]))

    @property
    def vector(self) -> np.ndarray:
        return np.r_[self.foci.ravel(), self.extras]

    @property
    def orders(self) -> np.ndarray:
        """The harmonic that each coefficient moves the outline by."""
        return np.pad(np.tile(_ORDERS, len(self.foci)), (0, len(self.extras)))

    @property
    def radii(self) -> np.ndarray:
        return np.exp(self.foci[:, 2])

    @property
    def reach(self) -> np.ndarray:
        """How far a unit of each coefficient moves its outline: root mean square, in µm."""
        lengths = np.where(_ORDERS == 1, 1.0, self.radii[:, None])
        return np.r_[
            (lengths * np.where(_ORDERS == 0, 1.0, 0.5**0.5)).ravel(), np.ones_like(self.extras)
        ]

    def moved(self, change: np.ndarray) -> "Outline":
        return Outline.from_vector(self.vector + change)

    def traced(
        self, picture: np.ndarray, where: np.ndarray, domain: Domain, width: float, order: int = 4
    ) -> "Outline":
        """The nearby outline, with harmonics up to `order`, that draws `picture` on `where`."""
        x, y = domain.centres(picture.shape)
        points, wanted, free = (x + 1j * y)[where][::3], picture[where][::3], self.orders <= order
        roughness = _ROUNDNESS * (self.orders**2 * (self.orders >= 2))[free]

        def moved(move: np.ndarray) -> Outline:
            change = np.zeros(len(free))
            change[free] = move
            return self.moved(change / self.reach)

        def errors(move: np.ndarray) -> np.ndarray:
            outline = moved(move)
            distance = np.min([_distance(focus, points) for focus in outline.foci], axis=0)
            return np.r_[profile(distance, 2 * width) - wanted, roughness * outline.vector[free]]

        return moved(
            optimize.least_squares(errors, np.zeros(free.sum()), x_scale=width, max_nfev=15).x
        )

    def picture(self, domain: Domain, shape: tuple[int, ...], width: float) -> np.ndarray:
        (x, y), picture = domain.centres(shape), np.zeros(shape)
        for focus, radius in zip(self.foci, self.radii, strict=True):
            wobble = np.hypot(focus[3::2], focus[4::2]).sum()
            extent = radius * np.exp(wobble) + _TAIL * width
            rows, columns = abs(y[:, 0] - focus[1]) < extent, abs(x[0] - focus[0]) < extent
            box = np.ix_(rows, columns)
            distance = _distance(focus, x[:, columns] + 1j * y[rows])
            picture[box] = np.maximum(picture[box], profile(distance, width))
        return picture


def _unstretched(offsets: np.ndarray, stretch: complex) -> np.ndarray:
    size = abs(stretch)
    return (
        np.cosh(size) * offsets - (np.sinh(size) / size if size else 1) * stretch * offsets.conj()
    )


def _distance(focus: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Signed distance to the outline, to first order: the level function over its slope."""
    stretch = complex(*focus[3:5])
    offsets = _unstretched(points - complex(*focus[:2]), stretch) + 1e-9
    direction = offsets / abs(offsets)
    harmonics = np.concatenate([np.zeros(3), focus[5::2] - 1j * focus[6::2]])
    series = np.polynomial.polynomial.polyval
    radius = np.exp(focus[2] + series(direction, harmonics).real)
    twist = -series(direction, harmonics * np.arange(len(harmonics))).imag
    slope = abs(_unstretched(direction * (1 - 1j * twist), stretch))
    return (abs(offsets) - radius) / slope


def _focus(points: np.ndarray, pixel: float, order: int) -> np.ndarray:
    centre, radius = points.mean(), pixel * np.sqrt(len(points) / np.pi)
    offsets = points - centre
    skew = np.mean(offsets**2) / (np.mean(abs(offsets) ** 2) + pixel**2 / 6)
    stretch = np.arctanh(abs(skew)) / 2 * np.exp(1j * np.angle(skew))
    round_offsets = _unstretched(offsets, stretch) / radius
    direction = np.exp(1j * np.angle(round_offsets))
    # Over a focus r = 1 + ε cos kθ, the mean of exp(ikθ) is ε to first order.
    harmonics = [np.mean(direction**k) * (k <= order) for k in range(3, HIGHEST_ORDER + 1)]
    pairs = np.array([centre, stretch, *harmonics]).view(float)
    return np.insert(pairs, 2, np.log(radius))
