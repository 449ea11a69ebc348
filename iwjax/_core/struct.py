"""`Struct`: an immutable pytree that knows which of its axes are batch axes.

Each field declares how many trailing axes belong to one data set: none by default, one with
`vector`, and two with `matrix`. Any axes before those are batch axes. That lets the functions here
broadcast any mixture of samples, priors and questions against each other.

`jax.tree_util.register_dataclass` would not do. It knows nothing of batch axes, and it rebuilds an
object through its constructor, whose checks would then run on tracers and placeholders.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import numpy as np

from iwjax._core.arrays import Array, Axes, Tree, namespace


def static(**options: Any) -> Any:
    """Declare a field that is part of the pytree's structure, so that changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


def vector(**options: Any) -> Any:
    """Declare a field whose last axis belongs to one data set, and is not a batch axis."""
    return dataclasses.field(metadata={"rank": 1}, **options)


def matrix(**options: Any) -> Any:
    """Declare a field whose last two axes belong to one data set."""
    return dataclasses.field(metadata={"rank": 2}, **options)


def _read_only(value: Any) -> Any:
    """Return a read-only view of an array, or of each array in a dict or a tuple."""
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            value = value.view()
            value.flags.writeable = False
    elif isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_read_only, value))
    elif type(value) is dict:
        return {key: _read_only(member) for key, member in value.items()}
    return value


def _then_read_only(constructor: Callable[..., None]) -> Any:
    """Wrap a constructor so that the arrays that it stores end up read-only."""

    @functools.wraps(constructor)
    def construct(self: "Struct", /, *args: Any, **keywords: Any) -> None:
        constructor(self, *args, **keywords)
        self.__setstate__(self.__dict__)

    return construct


@dataclass_transform(
    frozen_default=True,
    eq_default=False,
    field_specifiers=(dataclasses.field, static, vector, matrix),
)
class Struct:
    """A frozen dataclass and pytree. JAX rebuilds it without running its constructor's checks.

    However it is made, it holds its NumPy arrays as read-only views. So samples, priors and
    results can share arrays, and hand them out, without copying.
    """

    _leaf_ranks: ClassVar[dict[str, int]]
    _static_names: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls, init: bool = True) -> None:
        own_repr = cls.__repr__ is not object.__repr__
        dataclasses.dataclass(cls, frozen=True, eq=False, init=init, repr=not own_repr)
        if "__init__" in vars(cls):
            cls.__init__ = _then_read_only(cls.__init__)  # type: ignore[method-assign]
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        cls._static_names = tuple(f.name for f in fields if "static" in f.metadata)
        cls._leaf_ranks = {
            f.name: f.metadata.get("rank", 0) for f in fields if "static" not in f.metadata
        }
        jax.tree_util.register_pytree_with_keys(
            cls, cls._flatten_with_keys, cls._unflatten, cls._flatten
        )

    def __repr__(self) -> str:
        names = (f.name for f in dataclasses.fields(self))  # type: ignore[arg-type]
        shown = (f"{name}={brief(getattr(self, name))}" for name in names if name[0] != "_")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        values = self.__dict__
        return [values[n] for n in self._leaf_ranks], tuple(values[n] for n in self._static_names)

    def _flatten_with_keys(self) -> tuple[list[Any], tuple[Any, ...]]:
        children, statics = self._flatten()
        keys = map(jax.tree_util.GetAttrKey, self._leaf_ranks)
        return list(zip(keys, children, strict=True)), statics

    @classmethod
    def _unflatten(cls, statics: tuple[Any, ...], children: Any) -> Self:
        struct = object.__new__(cls)
        struct.__dict__.update(zip(cls._static_names, statics, strict=True))
        struct.__dict__.update(zip(cls._leaf_ranks, map(_read_only, children), strict=True))
        return struct

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Store these fields, with their arrays read-only. `pickle` and `copy` call this too."""
        leaves = {name: _read_only(x) for name, x in fields.items() if name in self._leaf_ranks}
        self.__dict__.update(fields, **leaves)

    def _set(self, **fields: Any) -> None:
        """Set fields of the frozen object. Only a constructor may call this."""
        self.__dict__.update(fields)

    def _ranks(self) -> Iterator[int]:
        """Yield, for each leaf, the number of its axes that belong to one data set."""
        for name, rank in self._leaf_ranks.items():
            yield from _event_ranks(getattr(self, name), rank)

    @property
    def batch_shape(self) -> Axes:
        """The shape of the batch axes, which is () if this is not a batch."""
        return batch_shape(self)


class Vector(Struct):
    """A wrapper that marks an array's last axis as belonging to one data set."""

    values: Array = vector()


Kind = TypeVar("Kind", bound=Struct)


def replace(struct: Kind, **fields: Any) -> Kind:
    """Return a copy of a Struct with some fields changed, without the constructor's checks."""
    copy = object.__new__(type(struct))
    own = {name: struct.__dict__[name] for name in (*struct._leaf_ranks, *struct._static_names)}
    copy.__setstate__(own | fields)
    return copy


def brief(value: Any) -> str:
    """Return a field as short text: numbers to seven digits, and a long array as its shape."""
    if not isinstance(value, np.ndarray | np.floating):
        return repr(value)
    if value.ndim == 0:
        return f"{value:.7g}"
    if value.ndim == 1 and value.size <= 6:
        return f"[{', '.join(map(brief, value.astype(float)))}]"
    return f"<array {value.shape}>"


def _event_ranks(tree: Any, rank: int = 0) -> Iterator[int]:
    """Yield each leaf's number of non-batch axes, which is `rank` for a leaf outside any Struct."""
    for node in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Struct)):
        yield from node._ranks() if isinstance(node, Struct) else (rank,)


def split_shapes(tree: Any) -> Iterator[tuple[Axes, Axes]]:
    """Yield each leaf's shape in two parts: the batch axes, and the axes of one data set."""
    for leaf, rank in zip(jax.tree.leaves(tree), _event_ranks(tree), strict=True):
        shape = np.shape(leaf)
        yield shape[: len(shape) - rank], shape[len(shape) - rank :]


def padded_lengths(tree: Any) -> Iterator[int | None]:
    """Yield for each leaf the `_padded_length` of the Struct that holds it, or None.

    Before a kernel sees a chunk of such a leaf, the runtime pads its last axis to that length with
    zeros. So inputs of several lengths share one kernel, and the whole batch is never copied.
    """

    def length(node: Any) -> int | None:
        return node.__dict__.get("_padded_length") if isinstance(node, Struct) else None

    for node in jax.tree.leaves(tree, is_leaf=lambda node: length(node) is not None):
        yield from [length(node)] * len(jax.tree.leaves(node))


def batch_shape(tree: Any) -> Axes:
    """Return the batch shapes of all the leaves, broadcast together."""
    shapes = {batch for batch, _ in split_shapes(tree)}
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, sorted(shapes - {()})))
        raise ValueError(
            f"Batch shapes {listed} do not broadcast together. "
            "To pair each value with every data set, give the values an axis: values[:, None]."
        ) from None


def broadcast(tree: Tree, shape: Axes, *, flat: bool = False) -> Tree:
    """Broadcast every leaf to the batch shape `shape`. With `flat`, merge those axes into one."""
    leaves, structure = jax.tree.flatten(tree)
    target = (math.prod(shape),) if flat else shape

    def expand(leaf: Array, event: Axes) -> Array:
        return namespace(leaf).broadcast_to(leaf, shape + event).reshape(target + event)

    events = (event for _, event in split_shapes(tree))
    return jax.tree.unflatten(structure, map(expand, leaves, events))


def with_batch_axis(tree: Tree) -> Tree:
    """Append a batch axis of length 1 to every leaf that has batch axes."""
    leaves, structure = jax.tree.flatten(tree)
    shapes = zip(leaves, split_shapes(tree), strict=True)
    return jax.tree.unflatten(
        structure, (x.reshape(*own, 1, *event) if own else x for x, (own, event) in shapes)
    )
