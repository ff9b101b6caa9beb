"""NumPy's functions in the graph's few operations. Each takes the tape, and then terms."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from petsc_mca.devices.formula.graph import FUNCTIONS
from petsc_mca.devices.formula.tape import Tape, Term, constant

Rule = Callable[..., Term]

_ZERO, _ONE = constant(0.0), constant(1.0)
_HIGHEST_PRODUCT = 64  # a whole power up to this is multiplied out, and so takes either sign


def _plain(operation: str) -> Rule:
    return lambda tape, *terms: tape.apply(operation, *terms)


def _swapped(operation: str) -> Rule:
    return lambda tape, x, y: tape.apply(operation, y, x)


def _times(factor: float, tape: Tape, x: Term) -> Term:
    return tape.multiply(constant(factor), x)


def _add(tape: Tape, x: Term, y: Term) -> Term:
    if x.number == 0:
        return y
    return x if y.number == 0 else tape.apply("add", x, y)


def _extreme(operation: str, tape: Tape, x: Term, y: Term) -> Term:
    """A value on its bound keeps its derivative, as a state at the end of its range should."""
    return tape.apply(operation, y, x) if x.is_constant else tape.apply(operation, x, y)


def _power(tape: Tape, base: Term, exponent: Term) -> Term:
    number = exponent.number
    if number is not None and abs(number) <= _HIGHEST_PRODUCT and (2 * number).is_integer():
        if number < 0:
            return tape.divide(_ONE, _power(tape, base, constant(-number)))
        # Its factor is applied first, since a length in metres would underflow without it.
        result, square, whole = _ONE, tape.whole(base), int(number)
        if number != whole:
            result = tape.apply("sqrt", base)
        for bit in range(whole.bit_length()):
            if whole >> bit & 1:
                result = tape.multiply(result, square)
            square = tape.multiply(square, square)
        return result
    if base.number is not None and base.number > 0:
        return tape.apply("exp", _times(math.log(base.number), tape, exponent))
    return tape.apply("power", base, exponent)


def _equal(tape: Tape, x: Term, y: Term) -> Term:
    return tape.multiply(tape.apply("less_equal", x, y), tape.apply("less_equal", y, x))


def not_equal(tape: Tape, x: Term, y: Term = _ZERO) -> Term:
    return tape.apply("subtract", _ONE, _equal(tape, x, y))


def _copysign(tape: Tape, x: Term, y: Term) -> Term:
    sign = tape.where(tape.apply("less", y, _ZERO), constant(-1.0), _ONE)
    return tape.multiply(sign, tape.apply("absolute", x))


def _heaviside(tape: Tape, x: Term, at_zero: Term) -> Term:
    return tape.where(_equal(tape, x, _ZERO), at_zero, tape.apply("less", _ZERO, x))


def _cbrt(tape: Tape, x: Term) -> Term:
    return _copysign(tape, tape.apply("power", tape.apply("absolute", x), constant(1 / 3)), x)


def _hypot(tape: Tape, x: Term, y: Term) -> Term:
    return tape.apply("sqrt", _add(tape, tape.multiply(x, x), tape.multiply(y, y)))


def _logaddexp(tape: Tape, x: Term, y: Term) -> Term:
    # Of a tie, each extreme takes another operand, so that their slopes' mean comes out.
    high, low = tape.apply("maximum", x, y), tape.apply("minimum", y, x)
    return _add(tape, high, tape.apply("log1p", tape.apply("exp", tape.subtract(low, high))))


def _arctanh(tape: Tape, x: Term) -> Term:
    ratio = tape.divide(_times(2.0, tape, x), tape.subtract(_ONE, x))
    return _times(0.5, tape, tape.apply("log1p", ratio))


def _arccosh(tape: Tape, x: Term) -> Term:
    half = tape.apply("sqrt", _times(0.5, tape, tape.subtract(x, _ONE)))
    return _times(2.0, tape, tape.apply("arcsinh", half))


def _arcsin(tape: Tape, x: Term) -> Term:
    cosine = tape.apply("sqrt", tape.subtract(_ONE, tape.multiply(x, x)))
    return _times(2.0, tape, tape.apply("arctan", tape.divide(x, _add(tape, _ONE, cosine))))


def polynomial(tape: Tape, x: Term, coefficients: list[Term]) -> Term:
    """By Horner's rule, from the highest power down."""
    return reduce(lambda total, next: _add(tape, tape.multiply(total, x), next), coefficients)


ARITHMETIC: dict[np.ufunc, Rule] = {
    **{getattr(np, name): _plain(name) for name in FUNCTIONS},
    np.add: _add,
    np.subtract: Tape.subtract,
    np.multiply: Tape.multiply,
    np.divide: Tape.divide,
    np.power: _power,
    np.float_power: _power,
    np.positive: partial(_times, 1.0),
    np.negative: partial(_times, -1.0),
    np.square: lambda tape, x: _power(tape, x, constant(2.0)),
    np.reciprocal: lambda tape, x: tape.divide(_ONE, x),
    np.minimum: partial(_extreme, "minimum"),
    np.maximum: partial(_extreme, "maximum"),
    np.fabs: _plain("absolute"),
    np.copysign: _copysign,
    np.heaviside: _heaviside,
    np.cbrt: _cbrt,
    np.hypot: _hypot,
    np.exp2: lambda tape, x: _power(tape, constant(2.0), x),
    np.log2: lambda tape, x: _times(1 / math.log(2), tape, tape.apply("log", x)),
    np.log10: lambda tape, x: _times(1 / math.log(10), tape, tape.apply("log", x)),
    np.logaddexp: _logaddexp,
    np.tan: lambda tape, x: tape.divide(tape.apply("sin", x), tape.apply("cos", x)),
    np.arctanh: _arctanh,
    np.arccosh: _arccosh,
    np.arcsin: _arcsin,
    np.arccos: lambda tape, x: tape.subtract(constant(math.pi / 2), _arcsin(tape, x)),
}

COMPARISONS: dict[np.ufunc, Rule] = {
    np.less: _plain("less"),
    np.less_equal: _plain("less_equal"),
    np.greater: _swapped("less"),
    np.greater_equal: _swapped("less_equal"),
    np.equal: _equal,
    np.not_equal: not_equal,
}

# Of operands that are all true or false. NumPy adds and multiplies those as such, too.
LOGIC: dict[np.ufunc, Rule] = {
    **dict.fromkeys((np.logical_and, np.bitwise_and, np.multiply), Tape.multiply),
    **dict.fromkeys((np.logical_or, np.bitwise_or, np.add), _plain("maximum")),
    **dict.fromkeys((np.logical_xor, np.bitwise_xor), not_equal),
    **dict.fromkeys((np.logical_not, np.invert), lambda tape, x: tape.subtract(_ONE, x)),
}
