"""JAX's primitives in NumPy, on arrays whose last axis runs over the data sets.

That axis has length 1 where all data sets share a value. It comes last so that NumPy's inner
loops are long, however short a data set's own axes are. `supported.py` lists the types and the
parameters for which each function here is used.

Each function gives what the `jax.lax` operation of its name gives, and its keyword arguments are
that primitive's parameters. A docstring says only where NumPy would differ.
"""

import functools
import math
import string
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.lax import GatherScatterMode
from numpy import ndarray

from iwjax._core.threefry import Words, threefry

Axes = Sequence[int]


def _special(name: str, *args: ndarray) -> ndarray:
    """Call one of SciPy's special functions. The import is slow, so it waits until it is needed."""
    from scipy import special

    return getattr(special, name)(*args)


def _log_gamma(x: ndarray) -> ndarray:
    return np.where(x == -np.inf, np.inf, _special("gammaln", x))


def _digamma(x: ndarray) -> ndarray:
    values = _special("digamma", x)
    if jax.__version_info__ >= (0, 12):  # earlier versions differ from SciPy at 0
        return values
    return np.where(x == 0, np.nan if jax.__version_info__ < (0, 11) else -np.inf, values)


def _divide(x: ndarray, y: ndarray) -> ndarray:
    """Whole numbers round toward 0, and division by 0 sets every bit, as in XLA."""
    if x.dtype.kind == "f":
        return x / y
    return np.where(y == 0, ~np.zeros_like(x), (x - np.fmod(x, y)) // y)


def _remainder(x: ndarray, y: ndarray) -> ndarray:
    return np.fmod(x, y) if x.dtype.kind == "f" else np.where(y == 0, x, np.fmod(x, y))


def _sign(x: ndarray) -> ndarray:
    return np.where(x == 0, x, np.sign(x))  # NumPy would turn -0.0 into 0.0


def _select(which: ndarray, *cases: ndarray) -> ndarray:
    if which.dtype == bool and len(cases) == 2:
        return np.where(which, *cases[::-1])
    return np.choose(which, cases, mode="clip")


def _clamp(low: ndarray, x: ndarray, high: ndarray) -> ndarray:
    return np.minimum(np.maximum(x, low), high)


def _rsqrt(x: ndarray) -> ndarray:
    return 1 / np.sqrt(x)


def _one_minus_square(x: ndarray) -> ndarray:
    return (1 + x) * (1 - x)


def _logistic(x: ndarray) -> ndarray:
    return 1 / (1 + np.exp(-x))


def _integer_power(x: ndarray, *, y: int) -> ndarray:
    power = functools.reduce(np.multiply, [x] * abs(y)) if 0 < abs(y) < 5 else x ** abs(y)
    return power if y >= 0 else 1 / power


def _polynomial(x: ndarray, *coefficients: ndarray) -> ndarray:
    return functools.reduce(lambda total, c: total * x + c, coefficients[::-1], 0 * x)


def _sorts_before(x: ndarray, y: ndarray) -> ndarray:
    """Return x < y in the order of a sort, where NaN comes last."""
    return (x < y) | ((y != y) & (x == x))


def _sorts_no_later(x: ndarray, y: ndarray) -> ndarray:
    return ~_sorts_before(y, x)


def _convert(x: ndarray, *, new_dtype: np.dtype) -> ndarray:
    """As in XLA, a float beyond an integer type's range becomes its nearer end, and NaN 0."""
    if x.dtype.kind != "f" or new_dtype.kind not in "iu":
        return x.astype(new_dtype, copy=False)
    limits = np.iinfo(new_dtype)
    is_above = x >= float(limits.max + 1)  # a power of 2, which a float holds exactly
    inside = np.where(is_above | (x != x), 0, np.maximum(x, float(limits.min))).astype(new_dtype)
    return np.where(is_above, new_dtype.type(limits.max), inside)


def _bitcast(x: ndarray, *, new_dtype: np.dtype) -> ndarray:
    return np.ascontiguousarray(x).view(new_dtype)


def _shift_right(x: ndarray, bits: ndarray) -> ndarray:
    unsigned = f"u{x.itemsize}"
    return (x.astype(unsigned) >> bits.astype(unsigned)).astype(x.dtype)


# A Threefry key is one 64-bit number here, so that an array of keys is an array like any other.
def _joined(words: Words) -> ndarray:
    return np.asarray(words[0], np.uint64) << 32 | np.asarray(words[1])


def _fold_in(key: ndarray, counter: ndarray) -> ndarray:
    words = (key >> 32).astype(np.uint32), key.astype(np.uint32)
    return _joined(threefry(words, (np.zeros((), np.uint32), counter.astype(np.uint32))))


def _wrap(words: ndarray) -> ndarray:
    return _joined((words[..., 0, :], words[..., 1, :]))


def _counted(key: ndarray, *, shape: Axes) -> ndarray:
    """Hash the key with the counters 0, 1, ..., which gives new keys or 64 random bits each."""
    counters = np.arange(math.prod(shape)).reshape(*shape, 1)
    return _fold_in(key.reshape(*key.shape[:-1], *[1] * len(shape), -1), counters)


_SAME_NAME = "abs floor ceil sqrt cbrt square exp exp2 expm1 log log2 log1p nextafter"
_TRIGONOMETRIC = "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2"
_SPECIAL = {"erf": "erf", "erfc": "erfc", "erf_inv": "erfinv"}
_SPECIAL["regularized_incomplete_beta"] = "betainc"

# These broadcast as NumPy's do, so an argument may have length 1 along any axis.
ELEMENTWISE: dict[str, Callable[..., ndarray]] = {
    **{name: getattr(np, name) for name in f"{_SAME_NAME} {_TRIGONOMETRIC}".split()},
    **{name: functools.partial(_special, theirs) for name, theirs in _SPECIAL.items()},
    **{"add": np.add, "add_any": np.add, "sub": np.subtract, "mul": np.multiply, "div": _divide},
    **{"neg": np.negative, "rem": _remainder, "pow": np.power, "integer_pow": _integer_power},
    **{"max": np.maximum, "min": np.minimum, "clamp": _clamp, "select_n": _select},
    **{"eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal},
    **{"gt": np.greater, "ge": np.greater_equal, "is_finite": np.isfinite},
    **{"and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor, "not": np.invert},
    **{"rsqrt": _rsqrt, "logistic": _logistic, "convert_element_type": _convert},
    **{"bitcast_convert_type": _bitcast, "shift_right_logical": _shift_right},
    **{"lt_to": _sorts_before, "le_to": _sorts_no_later, "polynomial": _polynomial},
    **{"sign": _sign, "lgamma": _log_gamma, "digamma": _digamma, "random_fold_in": _fold_in},
    "one_minus_square": _one_minus_square,
}


def reshape(x: ndarray, *, new_sizes: Axes, dimensions: Axes | None = None) -> ndarray:
    ordered = x if dimensions is None else _transpose(x, permutation=dimensions)
    return ordered.reshape(*new_sizes, x.shape[-1])


def expand(x: ndarray, *, shape: Axes) -> ndarray:
    return np.broadcast_to(x, (*shape, x.shape[-1]))


def widened(arrays: Sequence[ndarray]) -> list[ndarray]:
    """Return the arrays with a value for every data set, repeating those that are shared."""
    size = max(x.shape[-1] for x in arrays)
    return [x if x.shape[-1] == size else x.repeat(size, -1) for x in arrays]


def _reduce(operation: np.ufunc, x: ndarray, *, axes: Axes) -> ndarray:
    return operation.reduce(x, tuple(axes), x.dtype)


def _accumulate(operation: np.ufunc, x: ndarray, *, axis: int, reverse: bool) -> ndarray:
    flip = (*[slice(None)] * axis, slice(None, None, -1 if reverse else 1))
    return operation.accumulate(x[flip], axis, x.dtype)[flip]


def _find(search: Callable[..., ndarray], x: ndarray, *, axes: Axes, index_dtype: Any) -> ndarray:
    return search(x, axes[0]).astype(index_dtype)


def _transpose(x: ndarray, *, permutation: Axes) -> ndarray:
    return x.transpose(*permutation, -1)


def _squeeze(x: ndarray, *, dimensions: Axes) -> ndarray:
    return x.squeeze(tuple(dimensions))


def _reverse(x: ndarray, *, dimensions: Axes) -> ndarray:
    return np.flip(x, tuple(dimensions))


def _slice(x: ndarray, *, start_indices: Axes, limit_indices: Axes, strides: Any) -> ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _concatenate(*parts: ndarray, dimension: int) -> ndarray:
    return np.concatenate(widened(parts), dimension)


def _stack(*parts: ndarray, axis: int) -> ndarray:
    return np.stack(widened(parts), axis)


def _unstack(x: ndarray, *, axis: int) -> list[ndarray]:
    return list(np.moveaxis(x, axis, 0))


def _split(x: ndarray, *, sizes: Axes, axis: int) -> list[ndarray]:
    return np.split(x, np.cumsum(sizes)[:-1], axis)


def _iota(*, dtype: np.dtype, shape: Axes, dimension: int) -> ndarray:
    return expand(_along(dimension, shape[dimension], len(shape)).astype(dtype), shape=shape)


def _along(axis: int, length: int, rank: int) -> ndarray:
    """Return 0, 1, ... along one of `rank` axes. The others, and the batch's, have length 1."""
    return np.arange(length).reshape([length if each == axis else 1 for each in range(rank + 1)])


def _pad(x: ndarray, filler: ndarray, *, padding_config: Sequence[Axes]) -> ndarray:
    x, filler = widened([x, filler])
    sizes, inside, kept = [], [], []
    for length, (before, after, between) in zip(x.shape, padding_config, strict=False):
        start, span = max(before, 0), max(length * (between + 1) - between, 0)
        sizes.append(start + span + max(after, 0))
        inside.append(slice(start, start + span, between + 1))
        kept.append(slice(start - before, start + span + after))
    padded = expand(filler, shape=sizes).copy()
    padded[tuple(inside)] = x
    return padded[tuple(kept)]


def _dot(x: ndarray, y: ndarray, *, dimension_numbers: Any, preferred_element_type: Any) -> ndarray:
    """Multiply by BLAS if the left side is a matrix that the batch shares, and else by `einsum`."""
    (x_summed, y_summed), (x_paired, y_paired) = dimension_numbers
    x, y = (side.astype(preferred_element_type or side.dtype, copy=False) for side in (x, y))
    if x.shape[2:] == (1,) and x_summed == (1,) and not x_paired and len(x) > 1:
        return _matrix_times(x[..., 0], np.moveaxis(y, y_summed[0], 0))
    left, right = list(string.ascii_lowercase[: x.ndim - 1]), list("ABCDEFGH"[: y.ndim - 1])
    for own, other in zip((*y_summed, *y_paired), (*x_summed, *x_paired), strict=True):
        right[own] = left[other]
    free = [axis for axis in (*left, *right) if (axis in left) != (axis in right)]
    sides = left, right, [*(left[axis] for axis in x_paired), *free]
    return np.einsum("{}...,{}...->{}...".format(*map("".join, sides)), x, y)


def _matrix_times(matrix: ndarray, table: ndarray) -> ndarray:
    """Multiply in pieces too small for BLAS to start threads, which would spin on every core."""
    columns, step = table.reshape(len(table), -1), max((1 << 18) // matrix.size, 2)
    product = np.empty((len(matrix), columns.shape[1]), table.dtype)
    for first in range(0, columns.shape[1], step):
        np.matmul(matrix, columns[:, first : first + step], out=product[:, first : first + step])
    return product.reshape(-1, *table.shape[1:])


def _sort(*columns: ndarray, dimension: int, num_keys: int) -> list[ndarray]:
    wide = widened(columns)
    order = np.lexsort(wide[:num_keys][::-1], axis=dimension)
    return [np.take_along_axis(column, order, dimension) for column in wide]


def _dynamic_slice(x: ndarray, *starts: ndarray, slice_sizes: Axes) -> ndarray:
    axes = list(zip(starts, slice_sizes, x.shape, strict=False))
    if all(len(start) == 1 for start in starts):
        firsts = [min(max(start.item(), 0), length - size) for start, size, length in axes]
        return x[tuple(slice(i, i + size) for i, size in zip(firsts, slice_sizes, strict=True))]
    index = (
        start.clip(0, length - size) + _along(axis, size, len(axes))
        for axis, (start, size, length) in enumerate(axes)
    )
    return x[(*index, np.arange(x.shape[-1]))]


def _gather(
    x: ndarray,
    starts: ndarray,
    *,
    dimension_numbers: Any,
    slice_sizes: Axes,
    mode: GatherScatterMode,
    fill_value: Any,
) -> ndarray:
    """Gather slices by NumPy's advanced indexing, with an array of indices for each axis of `x`.

    Each index is the slice's start, clipped to fit, plus the offset within the slice.
    """
    offset_axes, collapsed, indexed, paired, starts_paired = dimension_numbers
    if len(indexed) == 1 and collapsed == indexed and not paired and starts.shape[1:] == (1, 1):
        (axis,), lengths = indexed, list(x.shape[:-1])
        is_whole = [*lengths[:axis], 1, *lengths[axis + 1 :]] == list(slice_sizes)
        if is_whole and mode != GatherScatterMode.FILL_OR_DROP:  # `take` is several times as fast
            place = min(set(range(len(lengths))) - set(offset_axes))
            return np.moveaxis(x.take(starts[:, 0, 0], axis, mode="clip"), axis, place)
    rank = len(offset_axes) + starts.ndim - 2
    start_axes = [axis for axis in range(rank) if axis not in offset_axes]
    starts = np.expand_dims(np.moveaxis(starts, -2, 0), [axis + 1 for axis in offset_axes])
    index, inside, offsets = [], np.True_, iter(offset_axes)
    for axis, (length, size) in enumerate(zip(x.shape, slice_sizes, strict=False)):
        position = np.zeros_like(starts[0])
        if axis in indexed:
            wanted = starts[indexed.index(axis)]
            position = wanted.clip(0, length - size)
            inside = inside & (position == wanted)
        if axis in paired:
            position = _along(start_axes[starts_paired[paired.index(axis)]], length, rank)
        elif axis not in collapsed:
            position = position + _along(next(offsets), size, rank)
        index.append(position)
    found = x[(*index, np.arange(x.shape[-1]))]
    if mode != GatherScatterMode.FILL_OR_DROP:
        return found
    return np.where(inside, found, np.asarray(fill_value, x.dtype))


def _scatter(adds: bool, x: ndarray, places: ndarray, updates: ndarray) -> ndarray:
    """Set or add to elements of a vector. An update outside it goes to a spare last element."""
    x, places, updates = widened([x, places[..., 0, :], updates])
    index = np.where((places >= 0) & (places < len(x)), places, len(x)), np.arange(x.shape[-1])
    longer = np.concatenate([x, x[:1]])
    if adds:
        np.add.at(longer, index, updates)
    else:
        longer[index] = updates
    return longer[:-1]


def _scatter_add(
    x: ndarray, places: ndarray, updates: ndarray, *, dimension_numbers: Any
) -> ndarray:
    """Add slices along one axis by a sparse product, which is far faster than `np.add.at`."""
    if x.ndim == 2:
        return _scatter(True, x, places, updates)
    from scipy import sparse

    windows, (axis,), *_ = dimension_numbers
    slices = np.moveaxis(updates, min(set(range(updates.ndim)) - set(windows)), 0)
    length = x.shape[axis]

    def sums(index: ndarray, table: ndarray) -> ndarray:
        is_inside = (index >= 0) & (index < length)
        entries = is_inside.astype(x.dtype), np.where(is_inside, index, length).astype(int)
        matrix = sparse.csc_array((*entries, np.arange(len(index) + 1)), (length + 1, len(index)))
        return (matrix @ table.reshape(len(table), -1))[:-1].reshape(length, *table.shape[1:])

    if places.shape[-1] == 1:
        return x + np.moveaxis(sums(places[:, 0, 0], slices), 0, axis)
    each = (np.moveaxis(a, -1, 0) for a in widened([places[:, 0], slices]))
    return x + np.moveaxis(np.stack(list(map(sums, *each)), -1), 0, axis)


_REDUCTIONS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}

# The primitives that have several results.
GIVE_LISTS = ("unstack", "split", "sort")
# These need every axis of their arguments at its full length.
STRUCTURAL: dict[str, Callable[..., Any]] = {
    **{f"reduce_{name}": functools.partial(_reduce, f) for name, f in _REDUCTIONS.items()},
    **{f"cum{name}": functools.partial(_accumulate, f) for name, f in _REDUCTIONS.items()},
    "reduce_and": functools.partial(_reduce, np.bitwise_and),
    "reduce_or": functools.partial(_reduce, np.bitwise_or),
    "argmax": functools.partial(_find, np.argmax),
    "argmin": functools.partial(_find, np.argmin),
    **{"reshape": reshape, "transpose": _transpose, "squeeze": _squeeze, "rev": _reverse},
    **{"concatenate": _concatenate, "stack": _stack, "unstack": _unstack, "split": _split},
    **{"slice": _slice, "dynamic_slice": _dynamic_slice, "gather": _gather, "pad": _pad},
    "scatter": functools.partial(_scatter, False),
    "scatter-add": _scatter_add,
    **{"iota": _iota, "dot_general": _dot, "sort": _sort},
    **{"random_wrap": _wrap, "random_split": _counted, "random_bits": _counted},
}
