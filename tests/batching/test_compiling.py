import jax
import numpy as np
import pytest

from iwjax._runtime import sizing
from iwjax._runtime.compiling import compiled


@pytest.mark.parametrize("block", [1, 4])
def test_a_call_that_skips_its_padding_still_reaches_every_data_set(block, x64):
    placing = Placing(Effort.THOROUGH, block, 16 // block, sizing.hardware())
    types = [jax.ShapeDtypeStruct((3,), np.float64), jax.ShapeDtypeStruct((), np.float64)]
    run = compiled(lambda x, factor: [factor * x.sum(), x > 9], types, (False, True), placing)
    assert run.skips_padding
    for count in (2, 4, 5, 16, 17, 35):
        x = np.arange(3.0 * count).reshape(count, 3)
        totals, are_large = run([x, np.array([2.0])])
        np.testing.assert_array_equal(totals, 2 * x.sum(1))
        np.testing.assert_array_equal(are_large, x > 9)
