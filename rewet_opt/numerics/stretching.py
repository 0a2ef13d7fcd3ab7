"""A mesh that stretches with the front, so that a steep front stays within the same few narrow cells.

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
from rewet_opt.numerics.mesh import Mesh, inert_depth, is_mobile, wet_diffusivity, zero_blocks
from rewet_opt.schema import Floats

_ENDLESS = 1e30  # the ξ of the sealed end, which stands for infinity
_OFFSETS = np.geomspace(1e-5, 0.5, 80)  # distances from the wet face and the front, where cells are narrowest
_RATIOS = np.unique([0, 1, *_OFFSETS, *(1 - _OFFSETS), *(1 + np.geomspace(1e-5, 1e5, 160))])  # samples of ξ
_BEHIND, _AHEAD = np.minimum(_RATIOS, 1), np.maximum(_RATIOS - 1, 0)


class StretchingLink(NamedTuple):
    """The three edges of the two cells at a face, each split into its parts behind and ahead of ξ = 1."""

    left_behind: Any
    left_ahead: Any
    behind: Any
    ahead: Any
    right_behind: Any
    right_ahead: Any
    before_front: Any  # 1 if the face lies between the wet face and the front, and else 0
    on_front: Any  # 1 if the face is the edge at ξ = 1, and else 0


def edge_depth(behind: Any, ahead: Any, stretch: Any) -> Any:
    """In specimen lengths. It is s ξ up to the front, and then levels off toward 1."""
    beyond, room = ahead * stretch, 1 - stretch
    return stretch * behind + room * beyond / (room + beyond)


@dataclass(frozen=True, eq=False)
class StretchingMesh(Mesh):
    """`edges` are values of ξ, and include 1. A run starts with the water of `head_start` days in place."""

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
        links, faces = np.empty((self.cells, len(StretchingLink._fields))), np.arange(self.cells)
        edges = np.transpose(self._split)
        links[0, :2], links[1:, :2] = edges[0], edges[:-2]
        links[:, 2:4], links[:, 4:6] = edges[:-1], edges[1:]
        links[:, 6], links[:, 7] = faces < self.front_edge, faces == self.front_edge
        return links

    def _edges_around(self, points: Any, stretch: Any) -> list[Any]:
        behind, ahead = self._split
        sides = (np.maximum(points - 1, 0), np.minimum(points, self.cells))
        return [edge_depth(behind[side], ahead[side], stretch) for side in sides]

    def depths(self, points: Any, blocks: Any) -> Any:
        left, right = self._edges_around(points, blocks[-2])
        return (left + right) / 2

    def widths_at(self, blocks: Any) -> Floats:
        depths = edge_depth(*self._split, blocks[-2, ..., :1])
        return depths[..., 1:] - depths[..., :-1]

    def amounts(self, balances: Balances, blocks: Any, points: Any = None) -> Amounts:
        if points is None:
            widths = self.widths_at(blocks)
        else:
            left, right = self._edges_around(points, blocks[-2])
            widths = right - left
        gains = blocks[:-2] / widths
        return [start + gain for start, gain in zip(balances.initial_amounts(), gains, strict=True)]

    def gains(self, balances: Balances, blocks: Any) -> Floats:
        return blocks[:-2].sum(axis=-1)

    def _initial_stretch(self, balances: Balances) -> Any:
        reach = inert_depth(balances, self.head_start) / balances.c.length
        return reach / (1 + self.cells * reach)

    def initial_blocks(self, balances: Balances) -> Any:
        """Start from the profile of steady flow to the front, so that the cells need not fill one by one."""
        c, stretch = balances.c, self._initial_stretch(balances)
        behind = self._split[0]
        shape = c.shape + 1e-6
        profile = np.log(1 + np.expm1(shape) * (1 - (behind[1:] + behind[:-1]) / 2))
        water = profile * (behind[1:] - behind[:-1]) * (c.open_porosity * stretch / shape)
        blocks = zero_blocks(balances, self)
        for entry, (name, amount) in enumerate(zip(balances.states, balances.initial_amounts(), strict=True)):
            if name in balances.immobile:
                blocks[..., :1, entry] = amount
        blocks[..., :1, 0] = c.length * water.sum(axis=-1, keepdims=True)
        blocks[..., 1:, 0], blocks[..., -2] = water, stretch
        return blocks

    @cached_property
    def _width_terms(self) -> Floats:
        """Two terms for each block, from which `scaling` works out the width of its cell.

        That width is s Δξ/(1 + (ξ − 1) s/(1 − s))². So 1/√width is the first term over √s, plus the second
        times √s/(1 − s).
        """
        per_width = np.append(1.0, np.minimum(self.edges[1:] - self.edges[:-1], 1) ** -0.5)
        return np.array([per_width, per_width * np.append(0.0, self._split[1][:-1])]).T

    def scaling(self, balances: Balances) -> Callable[[Floats], Floats]:
        """A cell's gains are proportional to its width. For each entry, the `terms` sum to 1/√size."""
        typical, c = np.array(balances.typical_amounts(), dtype=float), balances.c
        per_root, mobile = typical**-0.5, is_mobile(balances)
        terms = np.zeros((self.cells + 1, len(typical) + 2, 3))
        terms[:, :-2, 1:] = per_root[:, None] * self._width_terms[:, None]
        terms[0, :-2, 0], terms[0, :-2, 1] = per_root * ~mobile, per_root * mobile * c.length**-0.5
        # Ahead of the front, an error as large as front_tolerance would be mistaken for water.
        terms[self.front_edge + 1 :, 0] *= min(3 * c.front_tolerance / typical[0], 1) ** -0.5
        terms[:, -2, 1] = 0.1**-0.5
        terms[:, -1, 0] = 1e-50  # the speed is algebraic, so its error is not controlled
        rows, place = terms.reshape(-1, 3), len(typical)

        def at(state: Floats) -> Floats:
            stretch = state.item(place)
            root = rows.dot((1.0, stretch**-0.5, stretch**0.5 / (1 - stretch)))
            return np.reciprocal(root * root)

        return at

    def first_step(self, balances: Balances) -> float:
        depth = self._initial_stretch(balances) * balances.c.length
        return float(0.05 * depth**2 / wet_diffusivity(balances))


@dataclass(frozen=True)
class Stretching:
    """Stretching meshes, whose cells are narrowest within `tail` of the front and `face_layer` of the face.

    Ahead of the front, cells widen in proportion to their distance up to `far_field`, and faster beyond it.
    All three are fractions of the front's depth. The solution must be accurate from `first_time` on.
    """

    first_time: float
    tail: float
    face_layer: float
    far_field: float

    @cached_property
    def _counts(self) -> Floats:
        """The signed number of cells from the front to each of `_RATIOS`, at a resolution of 1."""
        # The weights are those that took the least work on the random sets of benchmarks/random_sets.py.
        return (
            0.3 * (_BEHIND - 1)
            + 0.1 * np.log((self.face_layer + _BEHIND) / (self.face_layer + 1))
            - 0.2 * np.log1p((1 - _BEHIND) / self.tail)
            + 0.14 * np.log1p(_AHEAD / self.tail / (1 + _AHEAD / self.far_field))
        )

    @property
    def span(self) -> float:
        return float(self._counts[-1] - self._counts[0])

    def mesh(self, cells: int) -> StretchingMesh:
        counts = self._counts
        ahead = max(round(cells * counts[-1] / self.span), 2)
        wanted = np.interp(np.arange(cells + 1), (0, cells - ahead, cells), (counts[0], 0, counts[-1]))
        edges = np.interp(wanted, counts, _RATIOS)
        edges[cells - ahead], edges[-1] = 1.0, _ENDLESS
        # The head start shifts all times. It shrinks like the mesh's error, so the estimate includes it.
        return StretchingMesh(edges, self.first_time * 2 / cells**2)
