"""What the interpreter needs and numba does not offer: raw addresses, bits and foreign calls."""

from typing import Any

from llvmlite import ir
from numba import extending, types

intrinsic: Any = extending.intrinsic  # whose stubs count the typing context as an argument

# kernel(x, table, settings, gradient) -> value
KERNEL_SIGNATURE = types.float64(
    types.float64[::1], types.float64[:, ::1], types.float64[::1], types.float64[::1]
)


def _conversion(source: Any, target: Any, instruction: str) -> Any:
    @intrinsic
    def convert(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(arguments[0], context.get_value_type(target))

        return target(source), generate

    return convert


floats_at = _conversion(types.int64, types.CPointer(types.float64), "inttoptr")
integers_at = _conversion(types.int64, types.CPointer(types.int64), "inttoptr")
to_bits = _conversion(types.float64, types.int64, "bitcast")
from_bits = _conversion(types.int64, types.float64, "bitcast")


@intrinsic
def call_fortran(_: Any, address: Any, pointers: Any) -> Any:
    """Call a subroutine with a tuple of addresses."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * len(pointers))
        given = [builder.extract_value(arguments[1], i) for i in range(len(pointers))]
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return types.none(address, pointers), generate


@intrinsic
def call_kernel(_: Any, address: Any, x: Any, table: Any, settings: Any, gradient: Any) -> Any:
    """Call a numba function of `KERNEL_SIGNATURE`. If it raises, the value is NaN."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        result, given = KERNEL_SIGNATURE.return_type, KERNEL_SIGNATURE.args
        kind = context.call_conv.get_function_type(result, given)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        status, value = context.call_conv.call_function(
            builder, function, result, given, arguments[1:]
        )
        return builder.select(status.is_error, ir.Constant(ir.DoubleType(), float("nan")), value)

    return types.float64(address, *KERNEL_SIGNATURE.args), generate
