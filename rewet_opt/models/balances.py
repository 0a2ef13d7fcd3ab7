"""The interface between a model's equations and the meshes and solvers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.schedule import Schedule
from rewet_opt.schema import Floats

Amounts = Sequence[Any]  # one for each state: its amount per volume, its flux or its source
LocalState = SimpleNamespace  # the local values that a model's laws use, or their gradients

# With an open porosity under this many times front_tolerance, there is no distinct front.
MIN_PORES_FOR_FRONT = 2.0
_STEEPEST_SHAPE = 40.0  # a range of 1e17 in the diffusivity, which is the limit of double precision
_TINY_BASE = 1e-6  # far below any amount that matters

_forms: dict[Hashable, Any] = {}


class Face(NamedTuple):
    """The boundary between two finite volumes, or between the wet face and the first volume."""

    left: LocalState
    right: LocalState
    middle: LocalState
    slope: LocalState  # the gradient of each value, per cm
    spacing: Any  # from the left point to the right one, in cm
    is_wet_face: bool
    corrects_steep_fronts: Any  # 1, or 0 in the paper's own scheme

    @property
    def at(self) -> LocalState:
        """The values that the flow carries across. On the wet face they are known without interpolation."""
        return self.left if self.is_wet_face else self.middle


class Balances(ABC):
    """The conservation laws ∂(amount)/∂t = −∂(flux)/∂x + source, for each of `states`. The first is water.

    `c` holds the coefficients, in cm, g and day. They are numbers in a run, and CasADi symbols when
    derivatives and C code are generated. Every model must supply these:

        length            of the part in which water flows, which leaves out the `immersion_depth`
        front_tolerance   the rise in water content that marks the front
        open_porosity     the water that a volume can take up
        dry_diffusivity   the diffusivity before the test
        shape             the logarithm of the wet diffusivity over the dry one; for a law that is not
                          exponential, that of an exponential law with the same mean

    Three more are 0 unless a model gives them: `uptake_offset`, `immersion_depth` and `position_offset`.

    `face_diffusivity`, `fluxes` and `sources` may use CasADi's functions. The other methods are also called
    with NumPy arrays, including complex ones, so they must use only arithmetic.
    """

    states: tuple[str, ...] = ("water",)
    immobile: tuple[str, ...] = ()  # the states that have no flux
    dissolved: tuple[str, ...] = ()  # the states that enter with the water; their fronts need a fixed mesh
    algebraic: str | None = None  # the value in a `LocalState` that IDAS treats as an algebraic variable
    schedule: Schedule | None = None  # if set, the solver applies the coefficients of each `phase` in turn
    is_exponential = True  # whether the diffusivity is exponential in the water; it guides the choice of mesh
    steep_shape_remedy = "Lower it"
    front_is_first_crossing = False  # if False, the front is the deepest crossing of front_tolerance

    def __init__(self, **coefficients: Any) -> None:
        offsets = dict.fromkeys(("uptake_offset", "immersion_depth", "position_offset"), 0.0)
        self.c = SimpleNamespace(**(offsets | coefficients))

    @abstractmethod
    def initial_amounts(self) -> Amounts: ...

    @abstractmethod
    def face_amounts(self, on_face: Amounts, inner: Amounts) -> Amounts:
        """The amounts on the wet face. Immobile ones come from `on_face`, and `inner` is the first cell."""

    @abstractmethod
    def face_diffusivity(self, face: Face) -> Any:
        """The mean diffusivity of the water between the two sides of a face."""

    @abstractmethod
    def water_content(self, amounts: Amounts) -> Any: ...

    def local_state(self, amounts: Amounts) -> LocalState:
        return LocalState(**dict(zip(self.states, amounts, strict=True)))

    def fluxes(self, face: Face, diffusivity: Any) -> Amounts:
        return [-diffusivity * face.slope.water, *[0] * len(self.immobile)]

    def sources(self, at: LocalState) -> Amounts:
        return [0] * len(self.states)

    def wetness(self, amounts: Amounts) -> Any:
        """The rise in water content. The front is where it falls to `front_tolerance`."""
        return amounts[0] - self.initial_amounts()[0]

    def saturation(self, amounts: Amounts) -> Any:
        return self.wetness(amounts) / self.c.open_porosity

    def profiles(self, amounts: Amounts) -> dict[str, Any]:
        """What a simulation reports along the specimen."""
        return {"water_content": self.water_content(amounts), "saturation": self.saturation(amounts)}

    def imbalances(self, entered: Amounts, gained: Amounts) -> list[Any]:
        """The residuals of the mass balances, in cm of water, given the inflows and the specimen's gains."""
        return [entered[0] - gained[0]]

    def phase(self, kind: str, saturation: float) -> dict[str, float]:
        """The coefficients that depend on the phase of a schedule."""
        return {}

    # Hints for choosing the mesh and the time steps. They do not change the equations.

    def typical_amounts(self) -> Amounts:
        """The typical size of the change in each amount, against which errors are measured."""
        return [self.c.open_porosity, *[1.0] * (len(self.states) - 1)]

    def rests_when_dry(self, changes: SimpleNamespace) -> bool:
        """Whether the sources vanish in the initial state, also after small `changes` in the coefficients."""
        return False

    def clogging_time(self) -> float:
        """Roughly when the pores at the wet face clog, forming a thin plug, in days."""
        return math.inf

    def reaction_time(self) -> float:
        """Roughly when the sources begin to matter at the wet face, in days."""
        initial = self.initial_amounts()
        sources = self.sources(self.local_state(self.face_amounts(initial, initial)))
        rate = max(abs(source) / size for source, size in zip(sources, self.typical_amounts(), strict=True))
        return float(min(1 / rate if rate else math.inf, self.clogging_time()))

    def dry_zone_diffusivity(self) -> float:
        """The largest diffusivity of any amount ahead of the front."""
        return float(self.c.dry_diffusivity)

    def solute_diffusivities(self) -> list[float]:
        """The diffusivities of the dissolved states that diffuse, in saturated pores and with binding."""
        return []

    def slowest_diffusivity(self) -> float:
        """The smallest diffusivity of water in a dry or sealed phase."""
        return math.inf

    def plugged(self, amounts: Amounts) -> Any:
        """True where the pores are so nearly closed that the water content may drop in a shock."""
        return False

    def abruptness(self) -> float:
        """0 if the laws are smooth, 1 if the diffusivity shuts off with a kink, and more with a cusp."""
        return 0.0

    # Used by the solvers. A model does not normally override these.

    @property
    def specimen_length(self) -> Any:
        return self.c.length + self.c.immersion_depth

    @property
    def equations_key(self) -> Hashable:
        """Equal for two sets of balances if they differ only in the values of their coefficients."""
        return (type(self), self.states, *vars(self.c))

    @cached_property
    def values(self) -> Floats:
        return np.array(list(vars(self.c).values()), dtype=float)

    @cached_property
    def symbols(self) -> ca.SX:
        return ca.SX(ca.vertcat(*vars(self.c).values()))

    def named(self, values: Any) -> SimpleNamespace:
        """Label `values`, one for each coefficient, with the coefficients' names."""
        return SimpleNamespace(**dict(zip(vars(self.c), values, strict=True)))

    def with_values(self, values: Any) -> Self:
        """A copy with `values` in place of all the coefficients, in their order."""
        other = object.__new__(type(self))  # a fifth of the time of `copy`
        vars(other).update(vars(self))
        for cached in ("values", "symbols"):
            vars(other).pop(cached, None)
        other.c = self.named(values)
        return other

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some coefficients replaced."""
        return self.with_values({**vars(self.c), **changes}.values())

    def during(self, times: Any) -> Self:
        """A copy with the coefficients of the phase at each of `times`, as arrays of the same shape."""
        if self.schedule is None:
            return self
        kinds, saturations = self.schedule.kinds, self.schedule.saturations
        numbers = self.schedule.numbers_at(times)
        places, which = np.unique(numbers % len(kinds), return_inverse=True)
        phases = [self.phase(kinds[place], saturations[place]) for place in places.tolist()]
        switched = {
            name: np.array([phase[name] for phase in phases])[which].reshape(np.shape(times))
            for name in phases[0]
        }
        first_wetting = kinds.index("wet") if "wet" in kinds else math.inf
        switched["uptake_offset"] = self.c.uptake_offset * (numbers >= first_wetting)
        return self.with_changes(switched)

    @property
    def form(self) -> Self:
        """The same equations with symbols for coefficients. All runs share it, so caches can key on it."""
        key = self.equations_key
        if key not in _forms:
            _forms.setdefault(key, self.with_values(ca.vertsplit(ca.SX.sym("c", len(vars(self.c))))))
        return _forms[key]

    def require_resolvable(self) -> None:
        c = self.c
        if not c.shape <= _STEEPEST_SHAPE or not 0 < c.dry_diffusivity < math.inf:
            raise SolveError(
                f"the moisture_shape is {c.shape:.3g} and the dry diffusivity {c.dry_diffusivity:.3g} "
                "cm^2/d, which cannot be resolved; real materials have a shape of 2 to 8. "
                f"{self.steep_shape_remedy}"
            )


def exponential_mean_factor(log_step: Any) -> Any:
    """The ratio of an exponential diffusivity's mean across a face to its midpoint value: sinh(z)/z.

    `log_step` is the change in the diffusivity's logarithm across the face, and z is half of it. With the
    whole series, the flux would equal the difference of the Kirchhoff potential; the midpoint value alone
    would slow a steep front. The z² term is left out, since it only smears gentle fronts.
    """
    z2 = (log_step / 2) ** 2
    return 1 + z2**2 * (1 / 120 + z2 * (1 / 5040))


def odd_power(base: Any, exponent: Any) -> Any:
    """base^exponent, continued as an odd function so that an undershoot decays, and smooth at 0."""
    return base * ca.exp((exponent - 1) / 2 * ca.log(base**2 + _TINY_BASE**2))


def open_share_log(share: Any) -> Any:
    """The logarithm of the share of the pores that is still open. It stays finite once they are shut."""
    return ca.log(ca.fmax(share, 1e-100))
