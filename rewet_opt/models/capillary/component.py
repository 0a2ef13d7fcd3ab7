"""What diffusivity laws and mechanisms share: a name, parameters, and equations that are traced once.

Tracing a method means calling it with CasADi symbols and keeping the expression that it returns. The solvers
use only that expression, which has exact derivatives, compiles to C, and can be sent to a worker without the
user's code.
"""

import hashlib
import inspect
import linecache
import math
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NoReturn

import casadi as ca
import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.units import to_model_units

Range = tuple[float, float]


def _line_of_caller() -> str:
    """The file and line from which the caller of this function was called."""
    frame: Any = inspect.currentframe()
    frame = frame.f_back.f_back
    return f"{frame.f_code.co_filename}, line {frame.f_lineno}"


@dataclass
class Parameter:
    """A parameter of a law or a mechanism, as declared by `parameter`."""

    default: float
    unit: str = ""
    meaning: str = ""
    usual: Range | None = None
    limits: Range = (0.0, math.inf)
    bounds: Range | None = None
    estimate: bool = False
    line: str = field(default="", repr=False)
    name: str = field(default="", repr=False)
    declared_by: str = field(default="", repr=False)  # the class, which may be a base of the one registered

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.declared_by = name, owner.__name__

    def __get__(self, instance: object, owner: type) -> "Parameter":
        if instance is not None:
            raise InputError(f"self.{self.name} is only the declaration. Write p.{self.name} for the value.")
        return self

    @property
    def is_time(self) -> bool:
        return self.unit == "d"

    @property
    def is_rate_constant(self) -> bool:
        return self.unit in ("1/d", "/d", "d^-1")

    def check(self, value: float | None) -> None:
        low, high = self.limits
        if value is None or not low <= value <= high or (self.is_time and value == low == 0):
            lower = "above 0" if self.is_time and low == 0 else f"at least {low:g}"
            upper = f" and at most {high:g}" * (high < math.inf)
            raise InputError(f"must be a number that is {lower}{upper}, but is {value}.")


def parameter(
    default: float | str,
    *,
    unit: str = "",
    usual: Sequence[float | str] | None = None,
    meaning: str = "",
    limits: Sequence[float] | None = None,
    bounds: Sequence[float | str] | None = None,
    estimate: bool | None = None,
) -> Any:
    """Declare a parameter of a `DiffusivityLaw` or a `Mechanism`. Its methods read the value as `p.NAME`.

    Values are numbers in `unit`, or text with a unit of their own, such as "12 h".

    Args:
        default: The value to use unless a problem gives one.
        unit: A unit made of cm, g and d, such as "d", "1/d" or "cm^2/d". Leave it out for a pure number.
        usual: The lowest and the highest value that real materials have.
        meaning: A few words that describe it in reports.
        limits: The lowest and the highest number that the equations allow. By default any from 0 up (above 0
            for a time), or any at all if the default or one of the ranges is negative.
        bounds: The range that a fit searches. By default `usual`, widened 1,000 times for a time or a rate.
        estimate: Whether a comparison estimates it. By default it does if `usual` is given.
    """
    line = _line_of_caller()
    try:
        value = to_model_units(default, unit)
        usual_range, search_range = _range("usual", usual, unit), _range("bounds", bounds, unit)
        stated = (value, *(usual_range or ()), *(search_range or ()))
        allowed = _range("limits", limits, None) or (0.0 if min(stated) >= 0 else -math.inf, math.inf)
        if not all(allowed[0] <= end <= allowed[1] for end in stated):
            raise InputError(f"the default or a range lies outside the limits {allowed}. Change one.")
    except InputError as error:
        raise InputError(f"{line}: {error}") from None
    estimated = usual is not None if estimate is None else estimate
    return Parameter(value, unit, meaning, usual_range, allowed, search_range, estimated, line)


def _range(name: str, ends: Any, unit: str | None) -> Range | None:
    if ends is None:
        return None
    try:
        low, high = (float(end) if unit is None else to_model_units(end, unit) for end in ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"{name} must be a lower and then a higher value, but is {ends!r:.60}.")
    return low, high


class Component:
    """The base of `DiffusivityLaw` and `Mechanism`."""

    name: ClassVar[str]
    _line: ClassVar[str]  # of the class statement, for messages

    def __init_subclass__(cls) -> None:
        cls._line = _line_of_caller()


class _ParameterSymbols:
    """The `p` that a traced method receives. It makes a symbol for each name that is read."""

    def __init__(self) -> None:
        self._symbols: dict[str, ca.SX] = {}
        self._lines: dict[str, str] = {}

    def __getattr__(self, name: str) -> ca.SX:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._symbols:
            self._symbols[name], self._lines[name] = ca.SX.sym(name), _line_of_caller()
        return self._symbols[name]


@contextmanager
def _forbid_conversion_of_symbols() -> Iterator[None]:
    """Make float() and bool() of a symbol raise an error. CasADi would silently give NaN for a float."""

    def refusing(original: Callable[[ca.SX], Any], message: str) -> Callable[[ca.SX], Any]:
        def method(value: ca.SX) -> Any:
            if not value.is_constant():
                raise InputError(message)
            return original(value)

        return method

    messages = {
        "__float__": "a function of `math`, or float(), cannot take a symbol, and would give NaN. Use "
        "CasADi's functions: ca.exp, ca.log, ca.sqrt, ca.tanh and so on.",
        "__bool__": "Python's `if`, `and`, `or`, `min` and `max` cannot decide on a symbol. Use "
        "ca.if_else(condition, a, b), ca.fmin or ca.fmax.",
    }
    originals = {name: getattr(ca.SX, name) for name in messages}
    try:
        for name, message in messages.items():
            setattr(ca.SX, name, refusing(originals[name], message))
        yield
    finally:
        for name, original in originals.items():
            setattr(ca.SX, name, original)


def source_lines(method: Any) -> str:
    """The file and lines of a method, for messages."""
    if (code := getattr(method, "__code__", None)) is None:
        return repr(method)
    last = max(line for *_, line in code.co_lines() if line)
    return f"{code.co_filename}, lines {code.co_firstlineno} to {last}"


def error_at_line(error: Exception, file: str) -> InputError | None:
    """Restate `error` at the last line of `file` in its traceback. None if `file` is not in it."""
    lines = [
        line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file
    ]
    if not lines:
        return None
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if cause.startswith(f"{file}, line"):
        return InputError(cause)
    linecache.checkcache(file)  # the user may have edited the file since it was last shown
    source = linecache.getline(file, lines[-1]).strip()
    return InputError(f"{file}, line {lines[-1]}: {cause}" + f"\n    {source}" * bool(source))


class Tracer:
    """Calls the methods of one class with symbols, and builds CasADi functions from what they return."""

    def __init__(self, component: type[Component]) -> None:
        try:
            self.instance = component()
        except TypeError:
            raise InputError(
                f"{component._line}: {component.__name__} must need no arguments. Declare them with "
                "ro.parameter instead."
            ) from None
        self.p = _ParameterSymbols()
        self._functions: list[ca.Function] = []

    def call(self, method_name: str, *arguments: Any) -> Any:
        method = getattr(self.instance, method_name)
        try:
            with _forbid_conversion_of_symbols(), warnings.catch_warnings():
                # NumPy's functions work on symbols, though CasADi warns that it may change their return type.
                warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
                return method(self.p, *arguments)
        except Exception as error:  # noqa: BLE001 - any error in a user's code is reported with its line
            file = getattr(getattr(method, "__code__", None), "co_filename", "")
            raise error_at_line(error, file) or InputError(f"{source_lines(method)}: {error}.") from None

    def refuse(self, method_name: str, problem: str) -> NoReturn:
        raise InputError(f"{source_lines(getattr(self.instance, method_name))}: {method_name} {problem}")

    def expression(self, method_name: str, value: Any) -> ca.SX:
        """Convert `value`, which that method returned, to a scalar expression, or refuse it."""
        if isinstance(value, bool) or not isinstance(value, int | float | np.number | ca.SX | ca.DM):
            self.refuse(method_name, f"must return a number or an expression, but returned {value!r:.60}.")
        if (expression := ca.densify(ca.SX(ca.DM(value) if np.isscalar(value) else value))).numel() != 1:
            self.refuse(method_name, f"must return one value, but returned {expression.numel()}.")
        if "nan" in _constants(ca.Function("value", ca.symvar(expression), [expression])):
            self.refuse(method_name, "holds a NaN. Check the arguments of its logarithms, roots and powers.")
        return expression

    def single(self, method_name: str, *arguments: Any) -> ca.SX:
        return self.expression(method_name, self.call(method_name, *arguments))

    @property
    def inputs(self) -> ca.SX:
        """The parameters that have been read so far."""
        return ca.vertcat(ca.SX(0, 1), *self.p._symbols.values())

    def with_coefficients(self, *expressions: ca.SX) -> tuple[list[ca.SX], ca.SX, list[ca.SX]]:
        """Replace each part that depends on the parameters alone by a new symbol, its coefficient.

        Those parts are then computed once for a run, and not in every cell at every step. Returns the new
        expressions, the coefficients' symbols, and their values in terms of the parameters.
        """
        joined = ca.cse(ca.vertcat(*expressions))
        rewritten, symbols, values = ca.extract_parametric(joined, self.inputs, {"extract_trivial": True})
        ends = np.cumsum([0, *(expression.numel() for expression in expressions)]).tolist()
        return ca.vertsplit(rewritten, ends), ca.vertcat(ca.SX(0, 1), *symbols), list(values)

    def function(self, name: str, inputs: Sequence[ca.SX], outputs: Sequence[Any]) -> ca.Function:
        """Build a function with one input vector and one output vector, as `evaluate` expects."""
        joined = ca.densify(ca.vertcat(ca.SX(0, 1), *outputs))
        self._functions.append(ca.Function(name, [ca.vertcat(*inputs)], [joined]))
        return self._functions[-1]

    def fingerprint(self, *facts: Any) -> str:
        """A hash of the equations and the `facts`. Comments and the names of variables do not affect it."""
        parts = [list(self.p._symbols), *map(_expression_digest, self._functions), *facts]
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _constants(function: ca.Function) -> set[str]:
    steps = (k for k in range(function.n_instructions()) if function.instruction_id(k) == ca.OP_CONST)
    return {repr(function.instruction_constant(k)) for k in steps}


def _expression_digest(function: ca.Function) -> list[str]:
    """A hash of each output's expression tree, which does not depend on the order of evaluation."""
    held: dict[int, str] = {}
    outputs = []
    for k in range(function.n_instructions()):
        operation, reads = function.instruction_id(k), function.instruction_input(k)
        if operation == ca.OP_OUTPUT:
            outputs.append(held[reads[0]])
            continue
        if operation == ca.OP_CONST:
            operands: Any = function.instruction_constant(k)
        else:
            operands = list(reads) if operation == ca.OP_INPUT else [held[place] for place in reads]
        digest = hashlib.sha256(repr((operation, operands)).encode()).hexdigest()
        held[function.instruction_output(k)[0]] = digest
    return outputs


def evaluate(function: ca.Function, values: Sequence[Any]) -> list[Any]:
    """Call a traced function. It returns numbers for numbers, and expressions for symbols."""
    if any(isinstance(value, ca.SX) for value in values):
        return list(ca.vertsplit(function(ca.vertcat(*values))))
    inputs, outputs = np.array(values, dtype=float), np.empty(function.nnz_out(0))
    buffer, run = function.buffer()  # a tenth of the time of a call with CasADi's conversions
    buffer.set_arg(0, inputs.data)
    buffer.set_res(0, outputs.data)
    run()
    return list(outputs.tolist())


class Traced:
    """A law or a mechanism as the package uses it: its declarations, and CasADi functions for its methods."""

    kind: str
    states: tuple[str, ...] = ()
    dissolved: tuple[str, ...] = ()
    explanation = ""  # the first paragraph of the class's docstring
    is_missing = False

    def __init__(self, component: type[Component]) -> None:
        self.name, self.line = component.name, component._line
        self.class_name, self.module = component.__name__, component.__module__
        self.explanation = " ".join((component.__doc__ or "").strip().partition("\n\n")[0].split())
        declared = {name: value for base in component.__mro__[::-1] for name, value in vars(base).items()}
        self.parameters: Mapping[str, Parameter] = {
            name: value for name, value in declared.items() if isinstance(value, Parameter)
        }
        tracer = Tracer(component)
        facts = self._trace(tracer)
        self.reads: Mapping[str, str] = tracer.p._lines  # each name in `p`, with the line that first reads it
        self.fingerprint = tracer.fingerprint(self.name, self.parameters, facts)

    def _trace(self, tracer: Tracer) -> Any:
        """Build the functions, and return any other facts that the fingerprint must include."""
        raise NotImplementedError

    def check(self, inputs: Sequence[float]) -> None:
        """Raise `InputError` if the equations are invalid for these values of the names in `reads`."""
        raise NotImplementedError

    def own_values(self, inputs: Sequence[float]) -> str:
        """The values of its own parameters among `inputs`, as a phrase for a message."""
        own = [
            f"{name} = {value:g}"
            for name, value in zip(self.reads, inputs, strict=True)
            if name in self.parameters
        ]
        return f" with {', '.join(own)}" if own else ""

    @property
    def unknowns(self) -> list[str]:
        """The parameters that a comparison estimates."""
        return [name for name, declared in self.parameters.items() if declared.estimate]
