"""A mesh that stretches with the front, so that a steep front stands still among a few crowded cells.

An edge at ξ lies at the depth s ξ, where s follows the front. The edges beyond the front, at ξ > 1, are
squeezed into what is left of the specimen. Each block holds its cell's gain in each amount times the cell's
width, which keeps conservation exact, and then s and its speed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.models.balances import Amounts, Balances
from rewet_opt.numerics.mesh import Mesh, is_mobile
from rewet_opt.numerics.scales import inert_depth, wet_diffusivity
from rewet_opt.schema import Floats

_ENDLESS = 1e30  # the ξ of the sealed end
_OFFSETS = np.geomspace(1e-5, 0.5, 80)  # from the wet face and from the front, where the cells crowd
_RATIOS = np.unique([0, 1, *_OFFSETS, *(1 - _OFFSETS), *(1 + np.geomspace(1e-5, 1e5, 160))])  # samples of ξ


class StretchingLink(NamedTuple):
    """The three edges of the two cells at a face, each split at ξ = 1, and where the face is."""

    left_behind: Any
    left_ahead: Any
    behind: Any
    ahead: Any
    right_behind: Any
    right_ahead: Any
    before_front: Any  # 1 or 0
    on_front: Any


def edge_depth(behind: Any, ahead: Any, stretch: Any) -> Any:
    """In specimen lengths. It rises with ξ at the slope s up to the front, and then levels off toward 1."""
    beyond, room = ahead * stretch, 1 - stretch
    return stretch * behind + room * beyond / (room + beyond)


@dataclass(frozen=True, eq=False)
class StretchingMesh(Mesh):
    """`edges` are values of ξ, one of them 1. A run begins with the water that `head_start` days bring."""

    edges: Floats
    head_start: float
    name = "stretching"
    own_states = 2

    @cached_property
    def _split(self) -> tuple[Floats, Floats]:
        return np.minimum(self.edges, 1), np.maximum(self.edges - 1, 0)

    @cached_property
    def front_edge(self) -> int:  # type: ignore[override]
        return int(np.searchsorted(self.edges, 1.0))

    @cached_property
    def links(self) -> Floats:
        faces = np.arange(self.cells)
        edges = [part[(faces + shift).clip(0)] for shift in (-1, 0, 1) for part in self._split]
        return np.array([*edges, faces < self.front_edge, faces == self.front_edge]).T.copy()

    def _edges_around(self, points: Any, stretch: Any) -> list[Any]:
        behind, ahead = self._split
        sides = (np.maximum(points - 1, 0), np.minimum(points, self.cells))
        return [edge_depth(behind[side], ahead[side], stretch) for side in sides]

    def depths(self, points: Any, blocks: Any) -> Any:
        left, right = self._edges_around(points, blocks[-2])
        return (left + right) / 2

    def widths_at(self, blocks: Any) -> Floats:
        return np.diff(edge_depth(*self._split, blocks[-2, ..., :1]))

    def amounts(self, balances: Balances, points: Any, blocks: Any) -> Amounts:
        left, right = self._edges_around(points, blocks[-2])
        per_width = 1 / (right - left)
        return [
            start + gain * per_width for start, gain in zip(balances.initial_amounts(), blocks, strict=False)
        ]

    def gains(self, balances: Balances, blocks: Any) -> Floats:
        return blocks[:-2].sum(axis=-1)

    def _initial_stretch(self, balances: Balances) -> Any:
        reach = inert_depth(balances, self.head_start) / balances.c.length
        return reach / (1 + self.cells * reach)

    def initial_blocks(self, balances: Balances) -> Any:
        """The water starts as in steady flow to the front, so those cells need not fill one by one."""
        c, stretch = balances.c, self._initial_stretch(balances)
        behind = self._split[0]
        shape = c.shape + 1e-6
        profile = np.log(1 + np.expm1(shape) * (1 - (behind[1:] + behind[:-1]) / 2)) / shape
        water = c.open_porosity * profile * stretch * np.diff(behind)
        blocks = np.zeros((self.cells + 1, len(balances.states) + 2), dtype=water.dtype)
        blocks[0, :-2] = np.where(is_mobile(balances), 0, balances.initial_amounts())
        blocks[0, 0], blocks[1:, 0], blocks[:, -2] = c.length * water.sum(), water, stretch
        return blocks

    def scaling(self, balances: Balances) -> Callable[[Floats], Floats]:
        typical, mobile = np.array(balances.typical_amounts(), dtype=float), is_mobile(balances)
        fixed, growing, ahead = np.zeros((3, self.cells + 1, len(typical) + 2))
        fixed[0, :-2], growing[0, :-2] = typical * ~mobile, typical * mobile * balances.c.length
        growing[1:, :-2] = np.diff(self.edges).clip(max=1)[:, None] * typical
        # Ahead of the front, an error of the size of its tolerance would pass for water.
        growing[self.front_edge + 1 :, 0] *= min(3 * balances.c.front_tolerance / typical[0], 1)
        growing[:, -2] = 0.1
        ahead[1:, :-2] = self._split[1][:-1, None]
        fixed[:, -1] = 1e100  # the speed follows from the rest at once, and has no error of its own
        # A cell's gains are in proportion to its width, s Δξ/(1 + (ξ − 1) s/(1 − s))². This is 1/√ of that.
        with np.errstate(divide="ignore"):
            per_fixed, per_growing = (np.where(each > 0, each**-0.5, 0).ravel() for each in (fixed, growing))
        terms = np.column_stack([per_fixed, per_growing, per_growing * ahead.ravel()])

        def at(state: Floats) -> Floats:
            stretch = state.item(len(typical))
            root = terms.dot((1.0, stretch**-0.5, stretch**0.5 / (1 - stretch)))
            return np.reciprocal(root * root)

        return at

    def first_step(self, balances: Balances) -> float:
        depth = self._initial_stretch(balances) * balances.c.length
        return float(0.05 * depth**2 / wet_diffusivity(balances))


@dataclass(frozen=True)
class Stretching:
    """Cells crowd toward the front within `tail`, the length of its dry tail, and the face within `skin`.

    Ahead of the front they widen in proportion to their distance as far as `halo`, and faster from there.
    All three are shares of the front's depth. `first_time` is the earliest at which it must be accurate.
    """

    first_time: float
    tail: float
    skin: float
    halo: float

    @cached_property
    def _counts(self) -> tuple[Floats, Floats]:
        """Some ξ, and the cells from the front to each at a resolution of 1."""
        behind, ahead = np.minimum(_RATIOS, 1), np.maximum(_RATIOS - 1, 0)
        # The weights are those that took the least work on the random sets of benchmarks/random_sets.py.
        counts = (
            0.3 * (behind - 1)
            + 0.1 * np.log((self.skin + behind) / (self.skin + 1))
            - 0.2 * np.log1p((1 - behind) / self.tail)
            + 0.14 * np.log1p(ahead / self.tail / (1 + ahead / self.halo))
        )
        return _RATIOS, counts

    @property
    def span(self) -> float:
        return float(np.ptp(self._counts[1]))

    def mesh(self, cells: int) -> StretchingMesh:
        ratios, counts = self._counts
        ahead = max(round(cells * counts[-1] / self.span), 2)
        wanted = np.append(
            np.linspace(counts[0], 0, cells - ahead + 1), np.linspace(0, counts[-1], ahead + 1)[1:]
        )
        edges = np.interp(wanted, counts, ratios)
        edges[cells - ahead], edges[-1] = 1.0, _ENDLESS
        # The head start shifts all times. So it shrinks like the mesh's error, and shows in its estimate.
        return StretchingMesh(edges, self.first_time * 2 / cells**2)
