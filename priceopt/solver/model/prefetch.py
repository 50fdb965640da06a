"""A hint to the processor. On large problems a kernel otherwise spends most of its time waiting for neighbours."""

from typing import Any

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from priceopt.arrays import Floats
from priceopt.kernels import subroutine
from priceopt.solver.model.layout import Graph

_AHEAD = 24
"""Entries: far enough for memory to answer in time, and near enough that the row is still cached when it is read."""


@subroutine
def fetch_ahead(graph: Graph, entry: int, table: Floats) -> None:
    """Start loading the row of `table` for a neighbour some entries after this one."""
    _prefetch(table, graph.indices[min(entry + _AHEAD, len(graph.indices) - 1)])


def _declare(_context: Any, table: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        array = context.make_array(table)(context, builder, arguments[0])
        offset = builder.mul(
            context.cast(builder, arguments[1], row, types.intp), builder.extract_value(array.strides, 0)
        )
        address = builder.gep(builder.bitcast(array.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        # For reading, into every level of the cache, as data.
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind),
            [address, *map(cgutils.int32_t, (0, 3, 1))],
        )

    return types.void(table, row), generate


_prefetch = intrinsic(_declare)
