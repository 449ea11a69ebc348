import jax
import numpy as np
import pytest

import iwjax as iw
from experiments.models import sign_of
from iwjax._core.keys import Keys

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("seed", [0, 11, -3, 2**40 + 5])
def test_keys_and_exponentials_are_those_of_jaxs_generator(seed):
    keys = Keys.of(seed, (3,))
    for index in range(3):
        key = jax.random.fold_in(jax.random.key(seed), index)
        np.testing.assert_array_equal(keys.words[index], jax.random.key_data(key))
        expected = jax.random.exponential(key, (7,))
        # XLA's log1p is some 100 units in the last place from NumPy's.
        np.testing.assert_allclose(keys.exponentials(7)[index], expected, rtol=1e-13)


@pytest.mark.parametrize("family", [iw.Weibull, iw.InverseWeibull])
def test_a_distributions_draws_follow_jaxs_gumbels(family):
    log_z = -np.asarray(jax.random.gumbel(jax.random.key(4), (2, 5)))
    expected = np.exp(sign_of(family) * (log_z - np.log(3.0)) / 2)
    np.testing.assert_allclose(family(2.0, rate=3.0).draw(4, (2, 5)), expected, rtol=1e-13)
