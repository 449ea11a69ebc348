"""The interpreter and the hints against XLA: every primitive that they take, in every type."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.extend.core import jaxprs_in_params, primitives
from jax.scipy.special import erfc, expit, log_ndtr, ndtr, ndtri

import iwjax as iw
from iwjax._core.struct import Struct, vector
from iwjax._runtime import batched, hints
from iwjax._runtime.interpreter import program
from iwjax._runtime.interpreter.primitives import ELEMENTWISE, STRUCTURAL
from iwjax._runtime.interpreter.supported import SUPPORTED

pytestmark = pytest.mark.usefixtures("x64")

KEY, BATCH = "key<fry>", 120
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 3.0, -3.0, np.inf, -np.inf, np.nan]
EXTREME = [2.0**31, -(2.0**31) - 1, 2.0**32, 2.0**63, -(2.0**63), 2.0**64, 709.7, 1e150, -1e150]


def drawn(rng, dtype, shape=(3, 4)):
    """A batch of usual, special and extreme values. XLA takes a subnormal for 0, so none is one."""
    shape = (BATCH, *shape)
    if dtype == KEY:
        return drawn(rng, "uint32", (*shape[1:], 2))
    if dtype == "bool":
        return rng.random(shape) < 0.5
    if "int" in dtype:
        ends = np.iinfo(dtype)
        kinds = [
            rng.integers(-5, 6, shape).astype(dtype),
            rng.integers(0, 70, shape, dtype),
            rng.integers(ends.min, ends.max, shape, dtype),
            rng.choice(np.array([ends.min, ends.max], dtype), shape),
        ]
        return np.choose(rng.choice(4, shape, p=[0.4, 0.2, 0.2, 0.2]), kinds)
    kinds = [rng.normal(size=shape), rng.normal(size=shape) * 10 ** rng.uniform(-9, 9, shape)]
    kinds += [rng.choice(SPECIAL, shape), rng.choice(EXTREME, shape)]
    kind = rng.choice(4, shape, p=[0.4, 0.2, 0.3, 0.1])
    kind[: BATCH // 4] = 0  # or nearly every sum would be NaN
    with np.errstate(over="ignore"):
        return np.choose(kind, kinds).astype(dtype)


def loops(x, y, i):
    def swap(state):
        return state[0] + 1, state[2], state[1]

    def run(count, x, y):
        return lax.while_loop(lambda state: state[0] < count, swap, (0, x, y))

    return run(i[0], x, y), jax.vmap(run)(i[:3], x, y)


def scans(x, y, i):
    steps = lambda state, row: (row, state), lambda state, row: (row[::-1], None)
    return [lax.scan(step, y[0], x, reverse=reverse) for step in steps for reverse in (False, True)]


def gathers(x, y, i):
    modes = ["clip", "promise_in_bounds", "fill"][: 2 if str(x.dtype) == KEY else 3]
    rows = jax.vmap(lambda row, j: row.at[j].get(mode="clip"))(x, i[:3])
    windows = jax.vmap(lambda j: lax.dynamic_slice_in_dim(x, j, 2, 1))(i)
    places = i, (slice(None), i), (i, i[::-1].astype("int32")), i.astype("uint32")
    return [x.at[place].get(mode=mode) for mode in modes for place in places], rows, windows


def products(x, y, i):
    x, y = (jnp.tanh(z) if z.dtype == float else z for z in (x, y))  # sums differ in their order
    mixed = jnp.dot(x, jnp.linspace(1.0, 2.0, 4)) if x.dtype.itemsize < 8 else None
    if x.dtype == bool:
        return mixed
    formulas = "ij,kj->ik", "ij,ik->kj", "ij,ij->j", "ij,ij->"
    return [jnp.einsum(formula, x, y) for formula in formulas], x @ y[0], y[:, 0] @ x, mixed


def bitcasts(x, y, i):
    kinds = sorted(SUPPORTED["bitcast_convert_type"].types)
    same = [new for new in kinds if np.dtype(new).itemsize == x.dtype.itemsize]
    return [lax.bitcast_convert_type(x, new) for new in same]


def on_x(function):
    return lambda x, y, i: function(x)


def on_both(function):
    return lambda x, y, i: function(x, y)


def over_axes(function, *choices):
    return lambda x, y, i: [function(x, *choice) for choice in choices]


UNARY = """floor ceil sqrt cbrt rsqrt exp exp2 expm1 log log1p logistic sin cos tan sinh cosh tanh
asin acos atan asinh acosh atanh erf erfc erf_inv lgamma digamma neg square sign abs is_finite"""
BINARY = "atan2 nextafter add sub mul div rem max min eq ne lt le gt ge shift_right_logical"
REDUCTIONS = [f"reduce_{name}" for name in ("sum", "prod", "max", "min", "and", "or")]
# Each takes two tables of the type to test, and four indices, many of them out of range.
CASES = {
    **{name: on_x(getattr(lax, name)) for name in UNARY.split()},
    **{name: on_both(getattr(lax, name)) for name in BINARY.split()},
    **{name: on_both(getattr(lax, f"bitwise_{name}")) for name in ("and", "or", "xor")},
    **{name: over_axes(getattr(lax, name), [(0,)], [(1,)]) for name in REDUCTIONS},
    **{
        name: over_axes(getattr(lax, name), (0, False), (1, True))
        for name in ("cumsum", "cumprod", "cummax", "cummin")
    },
    "argmax": over_axes(lax.argmax, (0, "int32"), (1, "int64")),
    "argmin": over_axes(lax.argmin, (0, "int32"), (1, "int64")),
    "log2": on_x(jnp.log2),
    "one_minus_square": lambda x, y, i: jax.jvp(jnp.tanh, (jnp.sin(x),), (y,)),
    "not": on_x(lax.bitwise_not),
    "add_any": on_both(primitives.add_jaxvals_p.bind),
    "pow": lambda x, y, i: lax.pow(x if x.dtype.kind == "f" else x.astype(float), y),
    "integer_pow": lambda x, y, i: [
        x**n for n in (0, 2, 3, 7, -1, -2, -6)[: 4 + 3 * (x.dtype == float)]
    ],
    "polynomial": lambda x, y, i: ndtri(jax.nn.sigmoid(x)),
    "regularized_incomplete_beta": lambda x, y, i: lax.betainc(x, y, jnp.sin(x[::-1])),
    "clamp": lambda x, y, i: lax.clamp(y, x, y[::-1]),
    "lt_to": lambda x, y, i: jnp.searchsorted(jnp.sort(x.ravel()), y, method="compare_all"),
    "le_to": lambda x, y, i: jnp.searchsorted(jnp.sort(x.ravel()), y),
    "convert_element_type": lambda x, y, i: [
        x.astype(new) for new in sorted(SUPPORTED["convert_element_type"].types)
    ],
    "bitcast_convert_type": bitcasts,
    "dot_general": products,
    "sort": lambda x, y, i: [lax.sort((x, y), 1), lax.sort((x, y), 0, num_keys=2), jnp.argsort(x)],
    "iota": lambda x, y, i: lax.broadcasted_iota(x.dtype, (2, 3), 1),
    "copy": on_x(jnp.copy),
    "stop_gradient": on_x(primitives.stop_gradient_p.bind),
    "optimization_barrier": lambda x, y, i: lax.optimization_barrier((x, y)),
    "select_n": lambda x, y, i: [
        lax.select(i[0] > 0, x, y),
        lax.select_n(i[0].astype("int32") % 3, x, y, x[::-1]),
    ],
    "broadcast_in_dim": lambda x, y, i: lax.broadcast_in_dim(x[:1], (5, 2, 4), (0, 2)),
    "reshape": lambda x, y, i: [
        x.reshape(2, 6),
        lax.reshape(x, (12,), None if str(x.dtype) == KEY else (1, 0)),
    ],
    "transpose": on_x(jnp.transpose),
    "squeeze": lambda x, y, i: x[1],
    "rev": over_axes(lax.rev, [(0,)], [(0, 1)]),
    "concatenate": lambda x, y, i: lax.concatenate([x, y[:, :0], y], 1),
    "stack": lambda x, y, i: jnp.stack([x, y], 1),
    "unstack": lambda x, y, i: jnp.unstack(x, axis=1),
    "split": lambda x, y, i: lax.split(x, (1, 0, 3), 1),
    "slice": lambda x, y, i: lax.slice(x, (1, 0), (3, 4), (1, 3)),
    "pad": lambda x, y, i: lax.pad(x, y[0, 0], [(-1, 2, 1), (1, -2, 0)]),
    "dynamic_slice": lambda x, y, i: [
        lax.dynamic_slice(x, i[:2].astype(kind), (2, 3)) for kind in ("int64", "int32", "uint32")
    ],
    "gather": gathers,
    "scatter": lambda x, y, i: [
        x.ravel().at[i].set(y[0]),
        x.ravel().at[i.astype("uint32")].set(y[0]),
        x[0].at[i[0]].set(y[0, 0]),
    ],
    "scatter-add": lambda x, y, i: [
        x.ravel().at[i // 3].add(y[0]),
        x.T.at[i // 3].add(y.T),
        jax.vmap(lambda row, other: row.at[i].add(other))(x, y),
    ],
    "random_wrap": lambda x, y, i: x,
    "random_fold_in": lambda x, y, i: jax.random.fold_in(x[0, 0], i[0]),
    "random_split": lambda x, y, i: jax.random.split(x[0, 0], (2, 3)),
    "random_bits": lambda x, y, i: jax.random.bits(x[0, 0], (2, 3), "uint64"),
    "cond": lambda x, y, i: lax.switch(i[0], [lambda: x, lambda: y, lambda: x[::-1]]),
    "while": loops,
    "scan": scans,
}


NEWER = "polynomial", "log2", "one_minus_square"  # which older versions make of other primitives


def data_types(name):
    """Those of its arguments. The table also has the types of its results."""
    if name.startswith("random"):
        return [KEY]
    return ["float64"] if name == "is_finite" else sorted(SUPPORTED[name].types)


def in_every_type(name, tables, index):
    """Keys come and go as numbers, as they do in our kernels."""

    def as_number(x):
        return jax.random.bits(x.ravel()[-1], (), "uint64") if str(x.dtype) == KEY else x

    results = {}
    for dtype, pair in tables.items():
        x, y = map(jax.random.wrap_key_data, pair) if dtype == KEY else pair
        found = jax.tree.leaves(CASES[name](x, y, index))
        results[dtype] = [as_number(each) for each in found if each.size]
    return results


def names_in(jaxpr):
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in jaxprs_in_params(equation.params):
            yield from names_in(inner)


# Sums differ in their order. XLA's beta function loses digits where its parameters are large.
TOLERANCES = {
    **{name: {"atol": 1e-15} for name in ("dot_general", "cumsum", "reduce_sum", "scatter-add")},
    **{name: {"atol": 1e-14} for name in ("lgamma", "digamma")},  # near their zeros
    "regularized_incomplete_beta": {"rtol": 1e-6},
}


def inputs(types):
    rng = np.random.default_rng(0)
    tables = {dtype: (drawn(rng, dtype), drawn(rng, dtype)) for dtype in types}
    return tables, rng.integers(-15, 15, (BATCH, 4))


def by_xla(function, args):
    mapped = jax.jit(lambda args: lax.map(lambda one: function(*one), args))
    # A GPU differs where XLA leaves the result open, as for a scatter to one place twice.
    with jax.default_device("cpu"):
        return list(map(np.asarray, jax.tree.leaves(mapped(args))))


def assert_same(name, found, expected):
    for ours, xlas in zip(found, expected, strict=True):
        ours = np.broadcast_to(ours, xlas.shape)
        assert ours.dtype == xlas.dtype
        if ours.dtype.kind == "f":
            tolerances = {"rtol": 2e-13, "atol": 1e-307} | TOLERANCES.get(name, {})
            np.testing.assert_allclose(ours, xlas, **tolerances)
        else:
            np.testing.assert_array_equal(ours, xlas)


HINTED = sorted({*hints._POLYNOMIALS, *hints._CONTROL, "dot_general"} - {"log_gumbel_cdf"})


def test_every_primitive_that_is_interpreted_or_hinted_has_a_comparison():
    own = "broadcast_in_dim", *program._CONTROL, *program._IDENTITIES
    assert set(CASES) == set(SUPPORTED) == {*ELEMENTWISE, *STRUCTURAL, *own}
    assert set(HINTED) <= set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_the_interpreter_agrees_with_xla(name):
    args, function = inputs(data_types(name)), functools.partial(in_every_type, name)
    traced = jax.jit(function).trace(*jax.tree.map(lambda x: x[0], args))
    jaxpr = getattr(traced, "lojax", traced).jaxpr
    assert name in names_in(jaxpr) or (name in NEWER and jax.__version_info__ < (0, 12))
    found = program.translate(jaxpr).over_batch(jax.tree.leaves(args), at_once=70)
    assert_same(name, found, by_xla(function, args))


@pytest.mark.parametrize("name", HINTED)
def test_the_hints_agree_with_xla(name):
    types = data_types(name)
    args = inputs({*types, "float32"} if "float64" in types else types)
    function = functools.partial(in_every_type, name)
    assert_same(name, by_xla(hints.with_hints(function), args), by_xla(function, args))


@pytest.mark.parametrize("function", [ndtr, log_ndtr, ndtri, erfc, expit, jnp.tanh, jnp.log2])
def test_the_usual_functions_of_a_family_and_their_derivatives_need_no_compiling(function):
    """A new version of JAX may write one with a primitive or a parameter that is not listed."""

    def derivatives(x):
        return function(x), jax.jacfwd(function)(x), jax.jacfwd(jax.jacfwd(function))(x)

    traced, x = jax.jit(derivatives).trace(0.5), np.array([0.01, 0.3, 0.9])
    found = program.translate(getattr(traced, "lojax", traced).jaxpr).over_batch([x], at_once=3)
    np.testing.assert_allclose(found, by_xla(derivatives, (x,)), rtol=1e-12)


class Case(Struct):
    x: np.ndarray = vector()
    index: np.ndarray = vector()


UNKNOWN = {
    "type": lambda x, i: jnp.exp(x.astype("float32")),
    "narrow type": lambda x, i: (100 * x).astype("int8"),
    "complex type": lambda x, i: jnp.abs(x + 1j),
    "parameter": lambda x, i: jnp.dot(x, x, precision="F32_F32_F32"),
    "scatter of a function": lambda x, i: x.at[i].apply(jnp.sin),
    "primitive": lambda x, i: jnp.round(x),
}


def apply(case, name):
    return UNKNOWN[name](case.x, case.index)


@pytest.mark.parametrize("name", UNKNOWN)
def test_what_the_interpreter_does_not_know_goes_to_xla(name, no_kernels, compilations):
    case = Case(np.random.default_rng(0).normal(size=8), np.array([1, 4]))
    found = batched(apply, case, options=(name,))
    assert compilations
    np.testing.assert_allclose(found, UNKNOWN[name](jnp.asarray(case.x), case.index), rtol=1e-6)


def test_a_scheme_can_count_more_cycles_than_an_int32_holds():
    class WholeCycles(iw.Scheme):
        n = 5

        def censor(self, lifetimes, key):
            return iw.Sample(lifetimes.astype(int) + 1.0)

    class AsTheyAre(WholeCycles):
        def censor(self, lifetimes, key):
            return iw.Sample(lifetimes)

    whole, exact = (
        s.simulate(0, iw.Weibull(2.0, scale=1e11)) for s in (WholeCycles(), AsTheyAre())
    )
    np.testing.assert_array_equal(whole.lower, np.floor(exact.lower) + 1)
