"""Cells along the specimen, from the wet face at 0 to the sealed end at 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.schema import Floats

_DRY_ZONE_DENSITY = 0.25  # of cells, against the wetted zone
_SAMPLES = np.linspace(0.0, 1.0, 257)


class Link(NamedTuple):
    """The geometry of the face before a cell, in specimen lengths."""

    per_left_width: float
    per_right_width: float
    per_distance: float
    right_share: float  # of a value on the face
    steep_fronts: float  # 1 corrects the diffusivity for them, and 0 does not


@dataclass(frozen=True, eq=False)
class Mesh:
    """`published` selects the paper's fluxes: centred values on every face, the wet one included."""

    edges: Floats
    published: bool = False

    @property
    def cells(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Floats:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def centres(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def points(self) -> Floats:
        """The wet face, the centres and the sealed end."""
        return np.concatenate(([0.0], self.centres, [1.0]))

    @cached_property
    def links(self) -> Floats:
        """A row of `Link` for each cell. The first is that of the wet face."""
        links = np.zeros((self.cells, len(Link._fields)))
        columns = dict(zip(Link._fields, links.T, strict=True))
        columns["per_left_width"][1:] = 1 / self.widths[:-1]
        columns["per_right_width"][:] = 1 / self.widths
        columns["per_distance"][:] = 1 / (self.points[1:-1] - self.points[:-2])
        columns["right_share"][int(self.published) :] = 0.5
        columns["steep_fronts"][:] = not self.published
        return links


def uniform_mesh(cells: int) -> Mesh:
    return Mesh(np.linspace(0.0, 1.0, cells + 1), published=True)


@dataclass(frozen=True)
class Grading:
    """Cells are even up to the depth `near`, then widen in proportion to depth, and thin out past `reach`.

    Both depths are in specimen lengths.
    """

    near: float
    reach: float

    @cached_property
    def _stretch(self) -> tuple[Floats, Floats]:
        """log(1 + depth/near), and the cells up to each such depth at a resolution of 1."""
        logs = _SAMPLES * np.log1p(1 / self.near)
        middles = self.near * np.expm1((logs[1:] + logs[:-1]) / 2)
        density = _DRY_ZONE_DENSITY + (1 - _DRY_ZONE_DENSITY) / (1 + (middles / self.reach) ** 8)
        return logs, np.concatenate(([0.0], np.cumsum(density) * logs[1]))

    @property
    def span(self) -> float:
        """The cells that a resolution of 1 takes. Resolution is depth over cell width, in the wetted zone."""
        return float(self._stretch[1][-1])

    def mesh(self, cells: int) -> Mesh:
        logs, counts = self._stretch
        edges = self.near * np.expm1(np.interp(np.arange(cells + 1) * (self.span / cells), counts, logs))
        edges[-1] = 1.0
        return Mesh(edges)
