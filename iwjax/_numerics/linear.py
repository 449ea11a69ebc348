"""Linear algebra for small matrices, with a row for each parameter.

The routines are written out because `jnp.linalg` cannot repair an indefinite matrix, and calls
LAPACK, which the interpreter cannot run. The loops are unrolled, so they suit about a dozen rows at
most.
"""

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array


def cholesky(matrix: Array) -> tuple[Array, Array]:
    """Return a lower triangular L with L Lᵀ = matrix, and whether the matrix is positive definite.

    If it is not, each pivot is replaced by its absolute value, so that a Newton step still goes
    uphill.
    """
    rows, columns, is_definite = np.arange(len(matrix)), [], jnp.bool_(True)
    least = 1e-13 * jnp.abs(matrix * np.eye(len(matrix))).sum(0) + 1e-200
    for j in range(len(matrix)):
        is_definite &= matrix[j, j] > least[j]
        pivot = jnp.sqrt(jnp.maximum(jnp.abs(matrix[j, j]), least[j]))
        columns.append(jnp.where(rows > j, matrix[j] / pivot, (rows == j) * pivot))
        matrix -= columns[-1][:, None] * columns[-1]
    return jnp.stack(columns, 1), is_definite


@jax.jit  # so that all kernels share its tracing
def inverse_root(matrix: Array) -> tuple[Array, Array]:
    """Return an upper triangular R with R Rᵀ = matrix⁻¹, and whether that is positive definite."""
    lower, is_definite = cholesky(matrix)
    rows, rest = [], jnp.asarray(np.eye(len(matrix)))
    for j in range(len(matrix)):
        rows.append(rest[j] / lower[j, j])
        rest -= lower[:, j, None] * rows[-1]
    return jnp.stack(rows, 1), is_definite


def diagonal(matrix: Array) -> Array:
    """Return the diagonal of a square matrix."""
    return (matrix * np.eye(len(matrix))).sum(0)


def solve_two(matrix: Array, right: Array) -> Array:
    """Solve two linear equations by Cramer's rule."""
    (a, b), (c, d) = matrix
    return jnp.stack([d * right[0] - b * right[1], a * right[1] - c * right[0]]) / (a * d - b * c)
