"""Reading JAX's traced programs, whose details differ between its versions."""

from collections.abc import Callable, Container, Sequence
from typing import Any, TypeVar

from jax.extend.core import Literal

Value = TypeVar("Value")

# Primitives that only call another program, and the parameter that holds it.
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vmap_call": "call"}


def walk(
    traced: Any,
    args: Sequence[Value],
    apply: Callable[[Any, list[Value]], Sequence[Value]],
    constant: Callable[[Any, Any], Value],
    leaving: Container[str] = (),
) -> list[Value]:
    """Follow a closed jaxpr through its calls, but for those with a name in `leaving`.

    `apply` gives each other equation's results, and `constant` makes a value of a constant.
    """
    jaxpr = traced.jaxpr
    constants = map(constant, traced.consts, (var.aval for var in jaxpr.constvars))
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*constants, *args), strict=True))

    def read(var: Any) -> Value:
        return constant(var.val, var.aval) if isinstance(var, Literal) else values[var]

    for equation in jaxpr.eqns:
        inputs, called = list(map(read, equation.invars)), _CALLS.get(equation.primitive.name)
        results = (
            walk(equation.params[called], inputs, apply, constant, leaving)
            if called and name_of(equation) not in leaving
            else apply(equation, inputs)
        )
        values.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def name_of(equation: Any) -> str:
    """Of its primitive, or of the jitted function that it calls."""
    name = equation.primitive.name
    return equation.params["name"] if name == "jit" else name


def bind(equation: Any, args: Sequence[Any]) -> Any:
    """Apply an equation's primitive to other arguments."""
    return equation.primitive.bind(*args, **equation.primitive.get_bind_params(equation.params))


def scan_ends(params: Any) -> tuple[int, int]:
    """Where a scan's constants end among its arguments, and where its state does."""
    if "ft_in" in params:
        constants, state, _ = map(len, params["ft_in"].unpack())
    else:
        constants, state = params["num_consts"], params["num_carry"]
    return constants, constants + state


def while_ends(params: Any) -> tuple[int, int]:
    """Where the constants of a loop's test end among its arguments, and where its body's do."""
    return params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
