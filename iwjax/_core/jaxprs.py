"""Helpers for reading jaxprs, JAX's traced programs, whose details differ between versions."""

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
    """Evaluate a closed jaxpr on values of any kind, and return its outputs.

    Args:
        traced: the closed jaxpr.
        args: a value for each of its inputs.
        apply: returns the results of an equation, given the equation and its inputs.
        constant: makes a value from a constant and its abstract type.
        leaving: names of calls to hand to `apply`. Other calls are followed into their jaxprs.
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
    """Return the name of an equation's primitive, or of the jitted function that it calls."""
    name = equation.primitive.name
    return equation.params["name"] if name == "jit" else name


def bind(equation: Any, args: Sequence[Any]) -> Any:
    """Apply an equation's primitive to other arguments."""
    return equation.primitive.bind(*args, **equation.primitive.get_bind_params(equation.params))


def scan_ends(params: Any) -> tuple[int, int]:
    """Return the indices, among a scan's arguments, at which its constants and its carry end."""
    if "ft_in" in params:
        constants, state, _ = map(len, params["ft_in"].unpack())
    else:
        constants, state = params["num_consts"], params["num_carry"]
    return constants, constants + state


def while_ends(params: Any) -> tuple[int, int]:
    """Return the indices at which the constants of a while loop's condition and body end."""
    return params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
