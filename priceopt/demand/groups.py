"""The operations on groups of rows that every stage of the fit needs.

Sums here run in row order and never through BLAS, so that a fit does not depend on the number of threads.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csc_array

from priceopt.arrays import Floats, Integers


def group_sums(values: Floats, group: Integers, groups: int = 0) -> Floats:
    """Add up the rows of `values` by group. Groups are numbered from 0, and there are at least `groups` of them."""
    rows, groups = len(group), max(groups, int(group.max(initial=-1)) + 1)
    if group.min(initial=0) < 0:  # SciPy does not check this, and would write outside the result.
        raise ValueError("groups are numbered from 0")
    members = csc_array((np.ones(rows), group, np.arange(rows + 1)), shape=(groups, rows))
    flat = values.reshape(rows, int(np.prod(values.shape[1:])))
    return np.asarray(members @ flat).reshape(groups, *values.shape[1:])


def group_means(values: Floats, group: Integers) -> Floats:
    """For each entry, the mean of its group."""
    return np.asarray(np.bincount(group, values)[group] / np.bincount(group)[group])


def ratio(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """`top / bottom` where `bottom` is positive."""
    with np.errstate(divide="ignore", invalid="ignore"):
        result = np.asarray(np.divide(top, bottom))
    if not (positive := np.greater(bottom, 0)).all():
        np.copyto(result, otherwise, where=~positive)
    return result


def positions(names: pa.Array | pa.ChunkedArray, among: pa.Array | pa.ChunkedArray) -> Integers:
    """Where each name stands in `among`; -1 where it is absent."""
    if isinstance(names, pa.ChunkedArray):
        names = names.combine_chunks()
    if pa.types.is_dictionary(names.type):
        return positions(names.dictionary, among).take(np.asarray(names.indices))
    return np.asarray(pc.index_in(names, value_set=among).fill_null(-1), dtype=np.int64)


def distinct(names: pa.ChunkedArray) -> pa.Array:
    """The names that occur, sorted, without nulls."""
    column = names.combine_chunks()
    if pa.types.is_dictionary(column.type):
        used = np.zeros(len(column.dictionary), dtype=np.bool_)
        used[np.asarray(column.indices)] = True
        column = column.dictionary.filter(used)
    found = pc.unique(column).drop_null()
    return found.take(pc.sort_indices(found))


def pick(values: Floats, position: Integers, otherwise: float = 0.0) -> Floats:
    """The rows of `values` at the result of `positions`."""
    return np.concatenate([values, np.full((1, *values.shape[1:]), otherwise)])[position]
