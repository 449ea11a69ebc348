import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from iwjax.families.gumbel import InverseWeibullDistribution
from iwjax.models.predictions.future_time import period_between


@pytest.mark.parametrize("age", [0.0, 1e-3, 1.5])
@pytest.mark.parametrize("shape", [1e-4, 2.0, 300.0])
def test_the_inverse_weibulls_chance_of_surviving_holds_however_small_or_large_z(age, shape, x64):
    time, u = 1.51, np.array([-2000.0, -115, -30, 0, 5, 121, 190])
    life = InverseWeibullDistribution(jnp.log(shape), jnp.float64(shape), jnp.asarray(u), 0.0)
    period = period_between(jnp.float64(age), jnp.float64(np.inf), True, False)

    def exact(log_rate, t):
        return -mpmath.expm1(-mpmath.exp(min(log_rate - shape * mpmath.log(t), 1000)))

    expected = [float(exact(x, time) / exact(x, age)) for x in u]
    np.testing.assert_allclose(life.surviving(period, jnp.log(time)), expected, atol=1e-12)
