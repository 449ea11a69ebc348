"""Compiler options: one set for kernels that run long, and one for those that hardly run at all."""

import functools
import gc
from typing import Any

import jax
import numpy as np

# XLA's default is half this width; a processor without such registers ignores it.
FAST_TO_RUN: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}


@functools.cache
def fast_to_compile() -> dict[str, Any]:
    """A small data set's kernel runs for milliseconds, and optimising it would take seconds."""
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_backend_optimization_level": 0}
    # Where XLA still has its older code generator, that takes half the time.
    older = options | {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x + x).lower(np.float32(0)).compile(older)
    except (RuntimeError, ValueError):
        return options
    return older


def spare_tracing() -> None:
    """Settings for a process that is ours, as the command's is. A library must not touch them."""
    gc.set_threshold(100_000, 50, 100)  # tracing makes millions of objects, and few are garbage
    jax.config.update("jax_traceback_in_locations_limit", 0)


def options_for(is_small: bool) -> dict[str, Any]:
    return fast_to_compile() if is_small else FAST_TO_RUN
