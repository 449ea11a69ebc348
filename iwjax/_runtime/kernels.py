"""A kernel is a step's function, traced for inputs of one structure and shape.

JAX traces the function once, for one data set, into a jaxpr: a list of primitive operations. So
the same kernel serves a batch of any size. Each call then either interprets the jaxpr with NumPy,
which starts at once, or runs an executable that XLA has compiled from it, which is faster once it
exists. The kernels and executables that were used last are kept for later calls.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np

from iwjax._runtime.arguments import Argument
from iwjax._runtime.compiling import Executable, Layout, compiled
from iwjax._runtime.interpreter.program import Program, Unsupported, translate
from iwjax._runtime.memo import Values
from iwjax._runtime.recent import Recent
from iwjax._runtime.sizing import INTERPRETED_ELEMENTS, LARGE, Work
from iwjax._runtime.steps import Step

# An executable takes some hundreds of the 65,530 memory maps that Linux allows a process.
MOST_EXECUTABLES, MOST_KERNELS = 40, 400
kernels, executables = Recent(), Recent()
# On small arrays, two threads lose more by passing Python's lock back and forth than they gain.
_one_interpreter = threading.Lock()


def kernel_for(step: Step, inputs: Sequence[Values]) -> "Kernel":
    """Return the step's kernel for inputs of these shapes and types, tracing it if it is new."""
    structures = tuple(values.structure for values in inputs)
    types = tuple((leaf.shape[1:], leaf.dtype) for values in inputs for leaf in values.leaves)
    key = step.function, step.options, structures, types
    return kernels.fetch(key, lambda: Kernel(*key), MOST_KERNELS)


def form_of(step: Step | int, arguments: Sequence[Argument]) -> Values:
    """Return the shapes and types of a step's result for one item, without running it."""
    if isinstance(step, int):
        return arguments[step].form()
    kernel = kernel_for(step, [form_of(earlier, arguments) for earlier in step.inputs])
    forms = [jax.ShapeDtypeStruct((1, *x.shape), x.dtype) for x in kernel.jaxpr.out_avals]
    return Values(kernel.result_structure, forms)


class Kernel:
    """A traced function of one data set, which can be called on many.

    Attributes:
        types: the shape and the dtype of each leaf of the inputs, for one data set.
        jaxpr: the traced function, from those leaves to the leaves of the result.
        result_structure: the pytree that the leaves of the result belong to.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        options: tuple[Any, ...],
        structures: tuple[Any, ...],
        types: tuple[Any, ...],
    ) -> None:
        def of_leaves(*leaves: Any) -> Any:
            inputs = jax.tree.unflatten(jax.tree_util.treedef_tuple(structures), leaves)
            return function(*inputs, *options)

        self.types = [jax.ShapeDtypeStruct(*kind) for kind in types]
        traced = jax.jit(of_leaves).trace(*self.types)
        # Newer versions of JAX have composite primitives, which `lojax` expands into basic ones.
        self.jaxpr = getattr(traced, "lojax", traced).jaxpr
        self.result_structure = jax.tree.structure(traced.out_info)

    def __call__(self, step: Step, inputs: Sequence[Values], work: Work) -> Values:
        """Run the kernel on one chunk. The `work` of the whole attempt decides how."""
        arrays = [leaf for values in inputs for leaf in values.leaves]
        if not work.hardware.is_cpu:
            return Values(self.result_structure, self._executable(step, arrays, work).once(arrays))
        wants_compiling = step.is_long or (work.is_compiled and not step.is_formula)
        if wants_compiling or self.program is None:
            return Values(self.result_structure, self._executable(step, arrays, work)(arrays))
        with _one_interpreter if step.size < LARGE and not step.is_formula else nullcontext():
            results = self.program.over_batch(arrays, max(INTERPRETED_ELEMENTS // step.size, 1))
        return Values(self.result_structure, results)

    @functools.cached_property
    def program(self) -> Program | None:
        """The interpreter's instructions, or None if only XLA can run the function."""
        try:
            return translate(self.jaxpr)
        except Unsupported:
            return None

    def _executable(self, step: Step, arrays: list[np.ndarray], work: Work) -> Executable:
        """Return the compiled kernel for arguments like these, compiling it if it is new."""
        layout = Layout.of(step, work)
        # A value that a large batch shares is passed once, and not for each data set. So is any
        # shared one-byte value: it may be the length of a loop, which `vmap` would have to mask.
        is_batch = work.is_compiled and max(map(len, arrays)) > 1
        is_shared = tuple(len(x) == 1 and (is_batch or x.itemsize == 1) for x in arrays)
        make = functools.partial(compiled, self.jaxpr, self.types, is_shared, layout)
        return executables.fetch((self, layout, is_shared), make, MOST_EXECUTABLES)
