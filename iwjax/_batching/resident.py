"""A whole program that runs on every device, and whose arguments and results stay there."""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import NamedSharding

from iwjax._batching.compiling import SPLIT, mesh_of, on_every_device
from iwjax._batching.recent import Recent
from iwjax._batching.sizing import Hardware
from iwjax._core.settings import own_settings

_MOST_PROGRAMS = 4


class Resident:
    """Each device takes an equal part of every array, along its first axis."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware, self._programs = hardware, Recent()

    @property
    def parts(self) -> int:
        return len(self._hardware.devices)

    def put(self, arrays: Any) -> Any:
        with jax.enable_x64(True):
            return jax.device_put(arrays, NamedSharding(mesh_of(self._hardware), SPLIT))

    def run(self, name: Any, function: Callable[..., Any], *args: Any) -> Any:
        """Functions of one `name` are taken to be the same, and compiled once for each form."""

        def compiled() -> Any:
            whole = on_every_device(function, [False] * len(args), self._hardware)
            with own_settings():
                return jax.jit(whole).lower(*args).compile()

        leaves, structure = jax.tree.flatten(args)
        key = name, structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
        with jax.enable_x64(True), jax.debug_nans(False), jax.debug_infs(False):
            return self._programs.fetch(key, compiled, _MOST_PROGRAMS)(*args)
