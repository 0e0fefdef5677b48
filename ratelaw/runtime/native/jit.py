"""What native code is written with: the decorator, structs, vectors and calls through addresses."""

import operator
import typing
from collections.abc import Callable
from enum import EnumType
from functools import cache
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.types.misc import CPointer
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import intrinsic, models, register_model

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.structs import Struct, fields

F = TypeVar("F", bound=Callable[..., Any])

#: Eight doubles. `+ - * /`, `abs`, `min` and `max` work on them, and a float among the operands is repeated.
Vector: TypeAlias = Any

_DOUBLE, _WORD, _BYTES = ir.DoubleType(), ir.IntType(64), ir.IntType(8).as_pointer()
_VECTOR = ir.VectorType(_DOUBLE, LANES)


class StructType(types.Type):
    def __init__(self, struct: type) -> None:
        self.struct = struct
        super().__init__(f"{struct.__module__}.{struct.__name__}")


class VectorType(types.Type):
    pass


_vector = VectorType("vector")
register_model(StructType)(models.OpaqueModel)
register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@cache
def numba_type(hint: Any) -> Any:
    if typing.get_origin(hint) is list:
        return CPointer(numba_type(typing.get_args(hint)[0]))
    if typing.get_origin(hint) is typing.Annotated:
        return CPointer(numba.from_dtype(np.dtype(hint.__metadata__[0])))
    if isinstance(hint, EnumType):
        return types.IntEnumMember(hint, types.int64)
    if hint is not Any and isinstance(hint, type) and issubclass(hint, Struct):
        return StructType(hint)
    return {
        float: types.float64,
        int: types.int64,
        bool: types.boolean,
        type(None): types.none,
        Any: _vector,
    }[hint]


def native(function: F) -> F:
    """Compile a function for exactly the types in its annotations. Division by zero gives inf or NaN."""
    *arguments, result = map(numba_type, typing.get_type_hints(function, include_extras=True).values())
    options = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(result(*arguments), no_rewrites=True, **options)(function)


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: StructType, name: str) -> Any:
        return numba_type(fields(kind.struct)[name][1]) if name in fields(kind.struct) else None


def _field(context: Any, builder: Any, kind: StructType, pointer: Any, name: str) -> tuple[Any, Any]:
    index, hint = fields(kind.struct)[name]
    word = builder.gep(builder.bitcast(pointer, _WORD.as_pointer()), [_WORD(index)], inbounds=True)
    return builder.bitcast(word, context.get_value_type(numba_type(hint)).as_pointer()), numba_type(hint)


def _tagged(builder: Any, access: Any, kind: StructType, name: str) -> Any:
    """Tell LLVM that different fields never overlap, so that it can keep them in registers."""
    metadata = builder.module.add_metadata
    field = metadata([f"{kind.name}.{name}", metadata(["fields"]), _WORD(0)])
    access.set_metadata("tbaa", metadata([field, field, _WORD(0)]))
    return access


@lower_getattr_generic(StructType)
def _read_field(context: Any, builder: Any, kind: StructType, pointer: Any, name: str) -> Any:
    return _tagged(builder, builder.load(_field(context, builder, kind, pointer, name)[0]), kind, name)


@lower_setattr_generic(StructType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    place, kind = _field(context, builder, signature.args[0], arguments[0], name)
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    _tagged(builder, builder.store(value, place), signature.args[0], name)


def _repeated(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    kind, index = ir.VectorType(value.type, LANES), ir.IntType(32)
    first = builder.insert_element(kind(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def _llvm_call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    callee = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(callee, arguments, fastmath=("reassoc",))


def _overload(operation: Callable[..., Any], arity: int, generate: Callable[..., Any]) -> None:
    class Typing(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            if _vector not in arguments:
                return None
            return _vector(*(kind if kind == _vector else types.float64 for kind in arguments))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return generate(builder, *(_repeated(builder, argument) for argument in arguments))

    infer_global(operation)(Typing)
    for kinds in ([VectorType] * arity, [VectorType, types.Float], [types.Float, VectorType]):
        lower_builtin(operation, *kinds)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _overload(getattr(operator, _name), 2, _arithmetic(_instruction))
    _overload(getattr(operator, "i" + _name), 2, _arithmetic(_instruction))
_overload(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_overload(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_overload(abs, 1, lambda builder, a: _llvm_call(builder, "fabs", _VECTOR, a))


def _primitive(signature: Any, generate: Callable[..., Any]) -> Any:
    def lower(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        result = generate(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == types.none else result

    return signature, lower


def _vector_at(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array, [index]), _VECTOR.as_pointer())


def _call_address(builder: Any, address: Any, *arguments: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The vector that starts at `array[index]`."""
    return _primitive(_vector(array, types.int64), lambda b, *at: b.load(_vector_at(b, *at), align=8))


@intrinsic
def gather(_: Any, array: Any, spacing: Any) -> Any:
    """The vector `array[::spacing]`."""

    def generate(builder: Any, array: Any, spacing: Any) -> Any:
        vector = _VECTOR(ir.Undefined)
        for lane in range(LANES):
            element = builder.load(builder.gep(array, [builder.mul(spacing, _WORD(lane))]))
            vector = builder.insert_element(vector, element, _WORD(lane))
        return vector

    return _primitive(_vector(array, types.int64), generate)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    signature = types.none(array, types.int64, _vector)
    return _primitive(signature, lambda b, array, i, value: b.store(value, _vector_at(b, array, i), align=8))


@intrinsic
def repeat(_: Any, value: Any) -> Any:
    return _primitive(_vector(types.float64), _repeated)


@intrinsic
def unit(_: Any, lane: Any) -> Any:
    """1 in one lane, 0 in the others."""

    def generate(builder: Any, lane: Any) -> Any:
        lanes = ir.VectorType(_WORD, LANES)(list(range(LANES)))
        chosen = builder.icmp_signed("==", lanes, _repeated(builder, lane))
        return builder.select(chosen, _VECTOR([1.0] * LANES), _VECTOR(None))

    return _primitive(_vector(types.int64), generate)


@intrinsic
def negative(_: Any, value: Any) -> Any:
    """1 in the lanes that are below zero, 0 in the others."""

    def generate(builder: Any, value: Any) -> Any:
        return builder.select(
            builder.fcmp_ordered("<", value, _VECTOR(None)), _VECTOR([1.0] * LANES), _VECTOR(None)
        )

    return _primitive(_vector(_vector), generate)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""
    signature = types.float64(_vector)
    return _primitive(signature, lambda b, v: _llvm_call(b, "vector.reduce.fadd", _DOUBLE, _DOUBLE(-0.0), v))


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """The largest lane, or NaN if one is."""
    return _primitive(
        types.float64(_vector), lambda b, v: _llvm_call(b, "vector.reduce.fmaximum", _DOUBLE, v)
    )


@intrinsic
def offset(_: Any, array: Any, index: Any) -> Any:
    """`array[index:]`."""
    return _primitive(array(array, types.int64), lambda b, array, index: b.gep(array, [index]))


@intrinsic
def claim(_: Any, counter: Any) -> Any:
    """Add 1 to `counter[0]`, which threads share, and return what it was."""
    return _primitive(
        types.int64(counter), lambda b, counter: b.atomic_rmw("add", counter, _WORD(1), "monotonic")
    )


@intrinsic
def run_kernel(_: Any, address: Any, source: Any, result: Any) -> Any:
    """Call a model's kernel."""
    return _primitive(types.none(types.int64, source, result), _call_address)


@intrinsic
def run_entry(_: Any, address: Any, struct: Any) -> Any:
    """Call an entry point that was compiled on its own."""
    return _primitive(types.none(types.int64, struct), _call_address)
