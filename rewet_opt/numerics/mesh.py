"""The interface of meshes, the fixed meshes, and rough estimates of the front that guide their choice.

A mesh runs from the wet face at 0 to the sealed end at 1. The estimates also accept complex numbers.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rewet_opt.models.balances import Amounts, Balances
from rewet_opt.schema import Floats

_DRY_ZONE_DENSITY = 0.25  # the density of cells beyond the front, relative to that in the wetted zone
_SAMPLES = np.linspace(0.0, 1.0, 257)  # the points at which the density of cells is integrated


def _mean_diffusivity_ratio(shape: Any) -> Any:
    """The ratio of the mean diffusivity to the dry one, for an exponential law."""
    shape = shape + 1e-8  # so that a shape of 0 needs no case of its own
    return np.expm1(shape) / shape


def front_speed_ratio(balances: Balances) -> Any:
    """Roughly x²/(D_dry t) at the front, without mechanisms: a term for the bulk, and one for the tail."""
    c = balances.c
    return 2.4 * _mean_diffusivity_ratio(c.shape) + 3 * np.log(1 + c.open_porosity / c.front_tolerance)


def inert_depth(balances: Balances, time: float) -> Any:
    return np.sqrt(time * balances.c.dry_diffusivity * front_speed_ratio(balances))


def inert_uptake(balances: Balances, time: float) -> float:
    """The uptake of a semi-infinite specimen without mechanisms, by Parlange's approximation."""
    c, mean = balances.c, _mean_diffusivity_ratio(balances.c.shape)
    first_moment = (math.exp(c.shape) - mean) / c.shape if c.shape > 1e-3 else 0.5
    return float(c.open_porosity * math.sqrt(time * c.dry_diffusivity * (mean + first_moment)))


def wet_diffusivity(balances: Balances) -> float:
    return float(balances.c.dry_diffusivity * math.exp(balances.c.shape))


class Link(NamedTuple):
    """The geometry of the face before a cell, in specimen lengths. "per" marks a reciprocal."""

    per_left_width: float
    per_right_width: float
    per_distance: float
    right_share: float  # the weight of the right side when a value is interpolated to the face
    steep_fronts: float  # 1 if the diffusivity is corrected for steep fronts, and 0 if not


class Mesh(ABC):
    """A mesh. Point 0 is the wet face, points 1 to `cells` are the centres, and the last is the sealed end.

    In the methods, `blocks` holds the possibly complex states at `points`, with a block along its first axis.
    """

    name: str
    own_states: int  # the number of states that the mesh adds to each block, after the model's
    front_edge: int | None = None  # the edge that follows the front, if one does
    edges: Floats

    @cached_property
    def cells(self) -> int:
        return len(self.edges) - 1

    @property
    @abstractmethod
    def links(self) -> Floats:
        """A row of geometry for the face before each cell."""

    @abstractmethod
    def depths(self, points: Any, blocks: Any) -> Any:
        """The depth of each of `points`, in specimen lengths."""

    @abstractmethod
    def widths_at(self, blocks: Any) -> Floats:
        """The widths of all the cells, in specimen lengths."""

    @abstractmethod
    def amounts(self, balances: Balances, blocks: Any, points: Any = None) -> Amounts:
        """The amounts per volume at the centres of the cells `points`, or by default of all the cells."""

    @abstractmethod
    def gains(self, balances: Balances, blocks: Any) -> Floats:
        """The total gain of each amount over all the cells, divided by the specimen's length."""

    @abstractmethod
    def initial_blocks(self, balances: Balances) -> Any:
        """The initial state, with a row for the wet face and one for each cell.

        Each coefficient may be a column of complex numbers. The result then has one table for each row.
        """

    @abstractmethod
    def scaling(self, balances: Balances) -> Callable[[Floats], Floats]:
        """A function that gives, for a state, the typical size of each of its entries at that time."""

    @abstractmethod
    def first_step(self, balances: Balances) -> float: ...


class Family(Protocol):
    """Meshes that differ only in how fine they are."""

    @property
    def span(self) -> float:
        """The number of cells at a resolution of 1."""

    def mesh(self, cells: int) -> Mesh: ...


def is_mobile(balances: Balances) -> NDArray[np.bool_]:
    return np.array([name not in balances.immobile for name in balances.states])


def zero_blocks(balances: Balances, mesh: Mesh) -> Any:
    """Zeros of the shape and the type that `Mesh.initial_blocks` returns."""
    length = np.asarray(1.0 * balances.c.length)
    return np.zeros(
        (*length.shape[:-1], mesh.cells + 1, len(balances.states) + mesh.own_states), length.dtype
    )


@dataclass(frozen=True, eq=False)
class FixedMesh(Mesh):
    """A mesh whose states are the amounts. `centred` selects the paper's fluxes, also on the wet face."""

    edges: Floats
    centred: bool = False
    own_states = 0

    @property
    def name(self) -> str:  # type: ignore[override]
        return "uniform" if self.centred else "graded"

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
        columns: Any = Link(*links.T)
        columns.per_left_width[1:] = 1 / self.widths[:-1]
        columns.per_right_width[:] = 1 / self.widths
        columns.per_distance[:] = 1 / (self.points[1:-1] - self.points[:-2])
        columns.right_share[int(self.centred) :] = 0.5
        columns.steep_fronts[:] = not self.centred
        return links

    def depths(self, points: Any, blocks: Any) -> Any:
        return self.points[points]

    def widths_at(self, blocks: Any) -> Floats:
        return self.widths

    def amounts(self, balances: Balances, blocks: Any, points: Any = None) -> Amounts:
        return blocks

    def gains(self, balances: Balances, blocks: Any) -> Floats:
        return (blocks - np.array(balances.initial_amounts())[:, None, None]) @ self.widths

    def initial_blocks(self, balances: Balances) -> Any:
        blocks = zero_blocks(balances, self)
        for entry, (name, amount) in enumerate(zip(balances.states, balances.initial_amounts(), strict=True)):
            # For a mobile amount, the wet face's block holds the total inflow, which starts at 0.
            blocks[..., int(name not in balances.immobile) :, entry] = amount
        return blocks

    def scaling(self, balances: Balances) -> Callable[[Floats], Floats]:
        scale = np.empty((self.cells + 1, len(balances.states)))
        scale[:] = balances.typical_amounts()
        scale[0, is_mobile(balances)] *= balances.c.length * self.edges[self.cells // 2]
        return lambda state: scale.ravel()

    def first_step(self, balances: Balances) -> float:
        """About the time that water takes to fill the first cell."""
        return float(2 * (self.widths[0] * balances.c.length) ** 2 / wet_diffusivity(balances))


class Uniform:
    """The paper's meshes, whose cells are all equally wide."""

    span = 1.0

    def mesh(self, cells: int) -> FixedMesh:
        return FixedMesh(np.linspace(0.0, 1.0, cells + 1), centred=True)


@dataclass(frozen=True)
class Grading:
    """Graded meshes: cells are even up to the depth `near`, then widen with depth, and more past `reach`.

    Both depths are in specimen lengths.
    """

    near: float
    reach: float

    @cached_property
    def _cumulative_cells(self) -> tuple[Floats, Floats]:
        """Samples of log(1 + depth/near), and the number of cells up to each at a resolution of 1."""
        logs = _SAMPLES * np.log1p(1 / self.near)
        middles = self.near * np.expm1((logs[1:] + logs[:-1]) / 2)
        density = _DRY_ZONE_DENSITY + (1 - _DRY_ZONE_DENSITY) / (1 + (middles / self.reach) ** 8)
        return logs, np.concatenate(([0.0], np.cumsum(density) * logs[1]))

    @property
    def span(self) -> float:
        """For these meshes, the resolution is the depth over the cell width in the wetted zone."""
        return float(self._cumulative_cells[1][-1])

    def mesh(self, cells: int) -> FixedMesh:
        logs, counts = self._cumulative_cells
        edges = self.near * np.expm1(np.interp(np.arange(cells + 1) * (self.span / cells), counts, logs))
        edges[-1] = 1.0
        return FixedMesh(edges)
