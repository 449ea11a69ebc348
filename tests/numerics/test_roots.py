import jax
import jax.numpy as jnp
import numpy as np
import pytest

from iwjax.numerics.roots import find_root, solve

pytestmark = pytest.mark.usefixtures("x64")


def test_finds_roots_where_newton_alone_diverges():
    roots = np.array([-3e4, -2.0, 0.3, 7e5])
    found = find_root(lambda x: (jnp.arctan(x - roots), None), jnp.zeros(4), 1.0, 1e-10)
    assert found.found.all()
    np.testing.assert_allclose(found.x, roots, rtol=1e-12)


def test_says_when_there_is_no_root():
    assert not find_root(lambda x: (jnp.tanh(x) + 2, None), jnp.zeros(()), 1.0, 1e-10).found


def test_the_root_has_its_implicit_derivatives():
    def cube_root(a):
        return solve(lambda x: (x**3 - a, None), jnp.ones(()), 1.0, 1e-12).x

    assert jax.grad(cube_root)(8.0) == pytest.approx(1 / 12, rel=1e-10)
    assert jax.hessian(cube_root)(8.0) == pytest.approx(-1 / 144, rel=1e-10)


def test_a_start_far_up_an_exponential_is_not_a_crawl():
    starts = jnp.array([30.0, 400.0, 700.0])
    root = find_root(lambda x: (jnp.exp(x) - 11, None), starts, 2.0, 1e-9, max_steps=60)
    np.testing.assert_allclose(root.x, np.log(11))
