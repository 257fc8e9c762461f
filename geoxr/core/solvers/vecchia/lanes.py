"""Several floats as one number of compiled code, so that small problems are solved side by side.

A value of `WIDTH` lanes stays in the processor's vector registers, and takes +, −, * and / with
its like or with a float. numba's own vectorizer would keep it in memory, which is twice as
slow. An array of such values is an ordinary (row, `WIDTH`) array in C order.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from geoxr.core.model.lookup import FIRST_CELL, LARGEST, MASK, SHIFT, SMALLEST

WIDTH = 16
Lanes = Any

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_FLOATS, _INTEGERS = (ir.VectorType(each, WIDTH) for each in (ir.DoubleType(), ir.IntType(64)))
_CUBIC = ir.VectorType(ir.DoubleType(), 4)
_FRACTION, _ONE = (1 << 52) - 1, 1023 << 52


class _Type(types.Type):  # type: ignore[misc]
    pass


_LANES = _Type("lanes")
register_model(_Type)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """`array[row]`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], _FLOATS)
        return builder.load(address, align=8)

    return _LANES(array, types.intp), code


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] = value`."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], _FLOATS)
        builder.store(_in_lanes(builder, values[2]), address, align=8)

    return types.none(array, types.intp, value), code


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _LANES(_LANES), code


@intrinsic
def clipped(_: Any, square: Any) -> Any:
    """u² within the span of the look-up tables."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[0]
        for order, bound in ((">", _FLOATS(SMALLEST)), ("<", _FLOATS(LARGEST))):
            value = builder.select(builder.fcmp_ordered(order, value, bound), value, bound)
        return value

    return _LANES(_LANES), code


@intrinsic
def cells(_: Any, table: Any, square: Any) -> Any:
    """A `clipped` u²'s four coefficients, its place in their cell, and its mantissa."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[1], _INTEGERS)
        rows = builder.sub(builder.lshr(bits, _INTEGERS(SHIFT)), _INTEGERS(FIRST_CELL))
        coefficients = [_FLOATS(ir.Undefined)] * _CUBIC.count
        for lane in map(cgutils.int32_t, range(WIDTH)):
            row = builder.extract_element(rows, lane)
            cubic = builder.load(_address(context, builder, table, values[0], row, _CUBIC), align=8)
            for at, known in enumerate(coefficients):
                own = builder.extract_element(cubic, cgutils.int32_t(at))
                coefficients[at] = builder.insert_element(known, own, lane)
        within = builder.shl(builder.and_(bits, _INTEGERS(MASK)), _INTEGERS(52 - SHIFT))
        place, mantissa = (
            builder.bitcast(builder.or_(fraction, _INTEGERS(_ONE)), _FLOATS)
            for fraction in (within, builder.and_(bits, _INTEGERS(_FRACTION)))
        )
        return cgutils.pack_array(
            builder, [*coefficients, builder.fsub(place, _FLOATS(1.0)), mantissa]
        )

    return types.UniTuple(_LANES, 6)(table, _LANES), code


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, vector: Any) -> Any:
    """Where a row begins, in an array whose rows are as long as `vector`."""
    assert kind == types.float64[:, ::1]
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(row, row.type(vector.count))])
    return builder.bitcast(start, vector.as_pointer())


def _in_lanes(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(ir.Undefined), value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    pairs = (_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)
    type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_in_lanes(builder, value) for value in values)
        return getattr(builder, instruction)(*operands, flags=["contract"])

    for pair in pairs:
        lower_builtin(operation, *pair)(code)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
