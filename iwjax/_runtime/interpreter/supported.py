"""The primitives, types and parameters that the interpreter takes. XLA runs any other kernel.

`tests/runtime/test_interpreter.py` compares each primitive here with XLA, in each of its types,
and fails for one that has no comparison.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from jax.lax import GatherScatterMode

_FLOAT, _BOOL, _KEY = {"float64"}, {"bool"}, {"key<fry>"}
_SIGNED, _UNSIGNED = {"int32", "int64"}, {"uint8", "uint32", "uint64"}
_WHOLE = _SIGNED | _UNSIGNED
_INDEX = _SIGNED | {"uint32"}  # NumPy adds a uint64 to an int64 in floats
_NUMBER = _FLOAT | _WHOLE
# An array that a user made with float64 off can be moved and converted. XLA does its arithmetic.
_STORED = _NUMBER | _BOOL | {"float32"}
_ANY = _STORED | _KEY
# Parameters that say where a result lives or what the compiler may assume, but not what it is.
_NO_EFFECT = {"sharding", "out_sharding", "weak_type", "indices_are_sorted", "unique_indices"}
_MOST_AXES = 8  # of a product, which `einsum` names by letters


class Support(NamedTuple):
    """What an equation must satisfy for its primitive to be interpreted.

    Attributes:
        types: the dtypes that its arguments and results may have.
        parameters: the names, separated by spaces, of the parameters that it may set.
        condition: any further test of the equation.
    """

    types: set[str]
    parameters: str = ""
    condition: Callable[[Any], bool] = lambda equation: True


def _has_elements(equation: Any) -> bool:
    return equation.invars[0].aval.size > 0


def _is_plain_product(equation: Any) -> bool:
    left, right = (var.aval for var in equation.invars)
    result = equation.outvars[0].aval.dtype
    is_usual = result == "float64" or left.dtype == right.dtype == result != "bool"
    # A level of precision changes nothing in float64 on a CPU, but a named algorithm may.
    is_usual &= isinstance(equation.params["precision"], tuple | None)
    return is_usual and left.size * right.size > 0 and max(left.ndim, right.ndim) <= _MOST_AXES


def _is_plain_gather(equation: Any) -> bool:
    operand, index = (var.aval for var in equation.invars)
    mode = equation.params["mode"]
    can_fill = mode != GatherScatterMode.FILL_OR_DROP or str(operand.dtype) in _STORED
    is_usual = mode != GatherScatterMode.ONE_HOT and str(index.dtype) in _INDEX
    return is_usual and can_fill and operand.size * index.size > 0


def _is_scatter_into_vector(equation: Any) -> bool:
    params, (operand, index, _) = equation.params, (var.aval for var in equation.invars)
    # `x.at[i].apply(f)` is a scatter with a function.
    has_function = equation.primitive.name == "scatter" and params["update_jaxpr"] is not None
    return (
        operand.ndim == 1
        and operand.size > 0
        and tuple(params["dimension_numbers"]) == ((), (0,), (0,), (), ())
        and params["mode"] != GatherScatterMode.CLIP
        and str(index.dtype) in _INDEX
        and not has_function
    )


def _is_sum_by_segment(equation: Any) -> bool:
    """Say whether a scatter adds whole slices along one axis, as `segment_sum` does."""
    (operand, index, updates), params = (var.aval for var in equation.invars), equation.params
    _, inserted, indexed, *paired = params["dimension_numbers"]
    return (
        len(indexed) == 1
        and inserted == indexed
        and not any(paired)
        and index.ndim == 2
        and updates.size * operand.shape[indexed[0]] == operand.size * index.size > 0
        and params["mode"] != GatherScatterMode.CLIP
        and str(index.dtype) in _INDEX
    )


def _has_usual_starts(equation: Any) -> bool:
    return all(str(var.aval.dtype) in _INDEX for var in equation.invars[1:])


def _keeps_its_shape(equation: Any) -> bool:
    return equation.invars[0].aval.shape == equation.outvars[0].aval.shape


def _has_one_order(equation: Any) -> bool:
    """Say whether a sort has only one right result, however it breaks ties."""
    return equation.params["is_stable"] or equation.params["num_keys"] == len(equation.invars)


def _is_one_stream(equation: Any) -> bool:
    return equation.params.get("num_streams", 1) == 1


def _each(names: str, support: Support) -> dict[str, Support]:
    return dict.fromkeys(names.split(), support)


_SCATTER = "dimension_numbers mode update_jaxpr update_consts"
SUPPORTED = {
    # NumPy's are as accurate as any that can be asked for.
    **_each("sqrt cbrt rsqrt exp exp2 expm1 log log2 log1p", Support(_FLOAT, "accuracy")),
    **_each("floor ceil logistic", Support(_FLOAT)),
    **_each("sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh atan2", Support(_FLOAT)),
    **_each("erf erfc erf_inv lgamma digamma regularized_incomplete_beta", Support(_FLOAT)),
    **_each("nextafter one_minus_square", Support(_FLOAT)),
    "polynomial": Support(_FLOAT, "unroll"),
    **_each("add add_any sub mul div rem neg square sign clamp", Support(_NUMBER)),
    **_each("max min eq ne lt le gt ge lt_to le_to", Support(_NUMBER | _BOOL)),
    **_each("and or xor not", Support(_WHOLE | _BOOL)),
    "abs": Support(_FLOAT | _SIGNED),
    "pow": Support(_FLOAT | _SIGNED),
    "integer_pow": Support(_NUMBER, "y"),
    "is_finite": Support(_FLOAT | _BOOL),
    "shift_right_logical": Support(_WHOLE),
    "convert_element_type": Support(_STORED, "new_dtype"),
    "bitcast_convert_type": Support(_NUMBER, "new_dtype", _keeps_its_shape),
    **_each("reduce_sum reduce_prod", Support(_NUMBER, "axes")),
    **_each("reduce_max reduce_min", Support(_NUMBER | _BOOL, "axes", _has_elements)),
    **_each("reduce_and reduce_or", Support(_BOOL, "axes")),
    **_each("argmax argmin", Support(_NUMBER | _BOOL, "axes index_dtype")),
    **_each("cumsum cumprod cummax cummin", Support(_NUMBER, "axis reverse")),
    "dot_general": Support(
        _NUMBER | _BOOL, "dimension_numbers preferred_element_type precision", _is_plain_product
    ),
    "sort": Support(_NUMBER | _BOOL, "dimension is_stable num_keys", _has_one_order),
    "iota": Support(_NUMBER, "dtype shape dimension"),
    **_each("copy stop_gradient optimization_barrier select_n", Support(_ANY)),
    "broadcast_in_dim": Support(_ANY, "shape broadcast_dimensions"),
    "reshape": Support(_ANY, "new_sizes dimensions"),
    "transpose": Support(_ANY, "permutation"),
    **_each("squeeze rev", Support(_ANY, "dimensions")),
    "concatenate": Support(_ANY, "dimension"),
    **_each("stack unstack", Support(_ANY, "axis")),
    "split": Support(_ANY, "sizes axis"),
    "slice": Support(_ANY, "start_indices limit_indices strides"),
    "pad": Support(_STORED, "padding_config"),
    "dynamic_slice": Support(_ANY, "slice_sizes", _has_usual_starts),
    "gather": Support(_ANY, "dimension_numbers slice_sizes mode fill_value", _is_plain_gather),
    "scatter": Support(_STORED, _SCATTER, _is_scatter_into_vector),
    "scatter-add": Support(
        _NUMBER, _SCATTER, lambda each: _is_scatter_into_vector(each) or _is_sum_by_segment(each)
    ),
    "random_wrap": Support(_KEY | {"uint32"}, "impl"),
    "random_fold_in": Support(_KEY | {"uint32"}),
    "random_split": Support(_KEY, "shape"),
    "random_bits": Support(_KEY | {"uint64"}, "bit_width shape num_streams", _is_one_stream),
    "cond": Support(_ANY, "branches"),
    "while": Support(_ANY, "cond_jaxpr body_jaxpr cond_nconsts body_nconsts"),
    "scan": Support(
        _ANY,
        "jaxpr length reverse unroll linear num_consts num_carry ft_in ft_out",
        lambda equation: equation.params["length"] > 0,
    ),
}


def has_known_parameters(equation: Any) -> bool:
    """Say whether the primitive is listed, with every parameter that is set."""
    if (support := SUPPORTED.get(equation.primitive.name)) is None:
        return False
    given = {name for name, value in equation.params.items() if value is not None}
    return given <= _NO_EFFECT.union(support.parameters.split())


def is_supported(equation: Any) -> bool:
    """Say whether the interpreter is known to give XLA's result for an equation of a jaxpr."""
    if not has_known_parameters(equation):
        return False
    support, variables = SUPPORTED[equation.primitive.name], (*equation.invars, *equation.outvars)
    types = {_name_of(var.aval.dtype) for var in variables}
    return types <= support.types and support.condition(equation)


_name_of = functools.cache(str)  # NumPy takes microseconds to spell a dtype
