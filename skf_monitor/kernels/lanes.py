"""Four numbers at a time.

The filter's work comes in fours: the transitions between two regimes, the kinds of hypothesis, or four parameter sets.
`Lanes` is an LLVM vector of four doubles with the usual operators, so a kernel reads like scalar code and compiles to
SIMD on any processor. Numba's own vectoriser would need the state size as a constant, and so one compilation a model.

A `Grid` is a matrix of lanes: a view of `array[chunk]`, where `array` has the shape (chunks, rows, columns, 4).
Nothing is bounds-checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
Lanes = Any
Grid = Any

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT32 = ir.IntType(32)


def aligned_zeros(*shape: int) -> np.ndarray:
    """Zeros of shape (*shape, 4), placed so that no vector straddles a cache line."""
    size = int(np.prod(shape)) * WIDTH
    buffer = np.zeros(size + WIDTH)
    start = -(buffer.ctypes.data // 8) % WIDTH
    return buffer[start : start + size].reshape(*shape, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


class _GridType(types.Type):
    def __init__(self) -> None:
        super().__init__("Grid")


_lanes, _grid = _LanesType(), _GridType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@register_model(_GridType)
class _GridModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(_lanes)), ("columns", types.intp)])


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for position in range(WIDTH):
        vector = builder.insert_element(vector, scalar, _INT32(position))
    return vector


def _vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [_as_vector(context, builder, *pair) for pair in zip(signature.args, arguments, strict=True)]


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def typer(context: Any) -> Any:
        return lambda a, b: _lanes if _lanes in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # "contract" allows fused multiply-add and nothing else: NaN and infinity keep their meaning.
        return getattr(builder, instruction)(*_vectors(context, builder, signature, arguments), flags=("contract",))

    type_callable(operation)(typer)
    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *pair)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, "i" + _name), _instruction)


def _cell(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    view = cgutils.create_struct_proxy(_grid)(context, builder, value=arguments[0])
    indices = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
    row, column = (context.cast(builder, index, kind, types.intp) for index, kind in indices)
    return builder.gep(view.data, [builder.add(builder.mul(row, view.columns), column)], inbounds=True)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return lambda target, index: {_grid: _lanes, _lanes: types.float64}.get(target)


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda target, index, value: types.none if target == _grid else None


@lower_builtin(operator.getitem, _GridType, types.BaseTuple)
def _get_cell(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_cell(context, builder, signature, arguments), align=8)


@lower_builtin(operator.setitem, _GridType, types.BaseTuple, types.Any)
def _set_cell(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    value = _as_vector(context, builder, signature.args[2], arguments[2])
    builder.store(value, _cell(context, builder, signature, arguments), align=8)
    return context.get_dummy_value()


@lower_builtin(operator.getitem, _LanesType, types.Integer)
def _get_lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_element(*arguments)


def _vector_pointer(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, _VECTOR.as_pointer())


@intrinsic
def grid(typer: Any, array: Any, chunk: Any) -> Any:
    """The matrix of lanes `array[chunk]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _, rows, columns, _ = cgutils.unpack_tuple(
            builder, context.make_array(array)(context, builder, arguments[0]).shape
        )
        view = cgutils.create_struct_proxy(_grid)(context, builder)
        start = builder.mul(arguments[1], builder.mul(rows, columns))
        view.data = builder.gep(_vector_pointer(context, builder, array, arguments[0]), [start])
        view.columns = columns
        return view._getvalue()

    return (_grid(array, types.intp), lower) if array.ndim == 4 and array.layout == "C" else None


@intrinsic
def load(typer: Any, array: Any, chunk: Any) -> Any:
    """`array[4 chunk : 4 chunk + 4]` of a flat array."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            builder.gep(_vector_pointer(context, builder, array, arguments[0]), [arguments[1]]), align=8
        )

    return _lanes(array, types.intp), lower


@intrinsic
def store(typer: Any, array: Any, chunk: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target = builder.gep(_vector_pointer(context, builder, array, arguments[0]), [arguments[1]])
        builder.store(arguments[2], target, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), lower


@intrinsic
def gather(typer: Any, source: Any, index: Any, offsets: Any) -> Any:
    """Four doubles, at four `offsets` from the start of the cell `source[index]`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.bitcast(_cell(context, builder, signature, arguments), ir.DoubleType().as_pointer())
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for position, offset in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
            vector = builder.insert_element(vector, builder.load(builder.gep(start, [offset])), _INT32(position))
        return vector

    return _lanes(_grid, index, offsets), lower


@intrinsic
def splat(typer: Any, value: Any) -> Any:
    """One number in every lane. Lanes pass as they are."""
    return _lanes(value), lambda *call: _vectors(*call)[0]


def _shuffler(*order: int) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(arguments[0], arguments[0], ir.Constant(ir.VectorType(_INT32, WIDTH), order))

    return intrinsic(lambda typer, value: (_lanes(_lanes), lower))


swap_halves = _shuffler(2, 3, 0, 1)
widen_low_half = _shuffler(0, 0, 1, 1)


@intrinsic
def if_greater(typer: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """`yes if a > b else no`, lane by lane."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right, *choices = _vectors(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered(">", left, right), *choices)

    return _lanes(a, b, yes, no), lower
