import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iwjax._core.derivatives import implicit
from iwjax._numerics.roots import differentiated, find_root

pytestmark = pytest.mark.usefixtures("x64")


def solve(function, *args, **options):
    return find_root(differentiated(lambda x: (function(x), None)), *args, **options)


def test_finds_roots_where_newton_alone_diverges():
    roots = np.array([-3e4, -2.0, 0.3, 7e5])
    found = solve(lambda x: jnp.arctan(x - roots), jnp.zeros(4), 1.0, 1e-10)
    assert found.found.all()
    np.testing.assert_allclose(found.x, roots, rtol=1e-12)


def test_says_when_there_is_no_root():
    assert not solve(lambda x: jnp.tanh(x) + 2, jnp.zeros(()), 1.0, 1e-10).found


def test_the_root_has_its_implicit_derivatives():
    def cube_root(a):
        root = solve(lambda x: x**3 - jax.lax.stop_gradient(a), jnp.ones(()), 1.0, 1e-12).x
        return implicit(lambda x, a: x**3 - a, root, a)

    assert jax.grad(cube_root)(8.0) == pytest.approx(1 / 12, rel=1e-10)
    assert jax.hessian(cube_root)(8.0) == pytest.approx(-1 / 144, rel=1e-10)


def test_a_start_far_up_an_exponential_is_not_a_crawl():
    starts = jnp.array([30.0, 400.0, 700.0])
    root = solve(lambda x: jnp.exp(x) - 11, starts, 2.0, 1e-9, max_steps=60)
    np.testing.assert_allclose(root.x, np.log(11))
