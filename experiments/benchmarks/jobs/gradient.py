"""How a prediction limit moves with the prior, by `jit` and `grad`."""

import jax
import numpy as np

import iwjax as iw

TEST = iw.Type2(n=25, r=8).observe([0.42, 0.76, 1.31, 1.55, 2.08, 2.64, 2.9, 3.71])
HYPERPARAMETERS = np.array([4.0, 2.0, 1.0, 5.0])


def lower_limit(numbers: jax.Array) -> object:
    a, b, c, d = numbers
    post = iw.fit(TEST, iw.Weibull, iw.Prior(iw.Gamma(a, b), iw.Gamma(c, d)))
    return post.predict(iw.Future(3, 12)).quantile(0.05)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(jax.jit(jax.grad(lower_limit))(HYPERPARAMETERS))
