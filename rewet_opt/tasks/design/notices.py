"""What a designer should know before trusting a design."""

from rewet_opt.errors import SolveError
from rewet_opt.models.published.parameters import Parameters
from rewet_opt.notices import Notice
from rewet_opt.tasks.design.draws import Spread
from rewet_opt.tasks.design.measures import Reading
from rewet_opt.tasks.design.optimum import Optimum
from rewet_opt.tasks.design.requirements import Scenario
from rewet_opt.tasks.design.result import Chance, Standing
from rewet_opt.tasks.design.sampler import read_once
from rewet_opt.tasks.design.search import MEDIUM
from rewet_opt.tasks.design.spec import VARIABLES, DesignSpec

_SLIP = 0.01  # in w/c
_CLIFF_RATIO, _CLIFF_RISE = 1.4, 0.5  # the slip deepens the front by this factor, and by this many cm
_FAR = {"water_cement_ratio": 0.04, "aggregate_cement_ratio": 1.0}
_FAR_SHARE = 0.1  # of a fraction, or a degree of hydration
_CALIBRATED = ("moisture_prefactor", "moisture_exponent", "rate_scale", "k_alite", "k_precipitation")


def lever_notices(p: Parameters) -> list[Notice]:
    """Parameters that, once given, cut the model's link from the recipe to the depth."""
    if p.porosity is not None:
        message = (
            f"The porosity is held at {p.porosity:.4g}, so the recipe changes only how much cement is left "
            "to react, and not the pores. That leaves out the main effect of w/c. To design with it, leave "
            "porosity out of the problem and of the fit."
        )
        return [Notice(code="porosity_held", message=message)]
    if held := [name for name in ("saturated_diffusivity", "moisture_shape") if getattr(p, name) is not None]:
        message = (
            f"The design holds {' and '.join(held)} while the porosity changes. In the paper's A exp(B θ), "
            "more porous concrete also conducts much faster, so this design understates the effect of w/c. "
            "To include that, fit or give moisture_prefactor and moisture_exponent."
        )
        return [Notice(code="diffusivity_held", message=message)]
    return []


def setup_notices(spec: DesignSpec, spread: Spread) -> list[Notice]:
    notices = []
    if spec.targets_are_limits:
        message = "With a confidence and no limit, the target is read as a limit to stay under."
        notices.append(Notice(code="target_as_limit", message=message))
    if spread.undetermined:
        message = (
            f"The fit does not determine {', '.join(spread.undetermined)}. Other values fit as well and may "
            "give another design, and the depth has no interval. Follow the fit's warnings first."
        )
        notices.append(Notice(code="undetermined_fit", message=message))
    return notices


def _cliff(optimum: Optimum, spec: DesignSpec) -> list[Notice]:
    p, slip = optimum.parameters, max(_SLIP, 3 * spec.batching_sd)
    deepest = Reading("deepest_front", max(reading.time for reading in optimum.achieved))
    try:
        here, there = (
            min(read_once(p, [deepest], MEDIUM, Scenario((), by))[0], p.length) for by in (0, slip)
        )
    except SolveError:
        return []
    if not (here < there == p.length or there > max(_CLIFF_RATIO * here, here + _CLIFF_RISE)):
        return []
    end = "through the specimen" if there == p.length else f"to {there:.2g} cm"
    message = (
        f"The design is on the cliff: {slip:g} more in w/c takes the {deepest.label} from {here:.2g} cm "
        f"{end}. Small errors in batching or in the model have large effects here."
    )
    if spec.confidence is None:
        message += " Give batching_sd and a confidence, to design with a margin."
    return [Notice(code="on_cliff", message=message)]


def _far_from_measured(p: Parameters, spec: DesignSpec) -> list[Notice]:
    paper = Parameters()
    if spec.from_fit is not None:
        measured, where = spec.from_fit.measured, "the fit's experiments"
    elif all(getattr(p, name) == getattr(paper, name) for name in _CALIBRATED):
        measured = {name: (getattr(paper, name),) * 2 for name in VARIABLES}
        where = "the one mixture on which the paper calibrated the model"
    else:
        return []
    far = [
        f"{name} {getattr(p, name):.3g} against {low:.3g}" + (f" to {high:.3g}" if high > low else "")
        for name in VARIABLES
        for low, high in [measured.get(name, (getattr(p, name),) * 2)]
        if max(low - getattr(p, name), getattr(p, name) - high) > _FAR.get(name, _FAR_SHARE)
    ]
    message = (
        f"The design is far from {where}: {'; '.join(far)}. No interval covers the model's own error over "
        "that distance. Test a trial batch."
    )
    return [Notice(code="far_from_measured", message=message)] if far else []


def _retreat(optimum: Optimum) -> list[Notice]:
    """A limit on the front at a time says nothing of where it has been."""
    goals = optimum.point.program.goals
    if any(isinstance(each.measure, Reading) and each.measure.quantity == "deepest_front" for each in goals):
        return []
    for each in goals:
        if isinstance(each.measure, Reading) and (each.measure.quantity, each.sense) == ("front_depth", "<="):
            deepest = optimum.achieved[Reading("deepest_front", each.measure.time)]
            if deepest > 1.01 * each.bound:
                message = (
                    f"The front is within its limit of {each.bound:.4g} cm at {each.measure.time:.4g} d, "
                    f"but it reached {deepest:.3g} cm before it retreated. For a cover depth, limit "
                    "deepest_front."
                )
                return [Notice(code="front_was_deeper", message=message)]
    return []


def answer_notices(
    optimum: Optimum, spec: DesignSpec, standings: tuple[Standing, ...], chance: Chance | None
) -> list[Notice]:
    notices = [*_cliff(optimum, spec), *_far_from_measured(optimum.parameters, spec), *_retreat(optimum)]
    if any(each.key == "open_pores" and each.binds for each in standings):
        message = (
            "The design stops where the model's pores close, which is a limit of the model and not of "
            "concrete. Add a constraint such as min_paste or min_cement, or narrow the bounds."
        )
        notices.append(Notice(code="at_closed_pores", message=message))
    if chance and spec.confidence and chance.probability < spec.confidence - 3 * chance.std_error:
        message = (
            f"The limits hold in {chance.probability:.1%} of fresh samples, clearly short of the confidence "
            f"of {spec.confidence:g}. Ask for a higher one, or a tighter limit."
        )
        notices.append(Notice(code="confidence_not_met", message=message))
    return notices
