"""The record methods in plain NumPy, for one data set: the loop that a careful user would write.

Each is vectorised over its cells, records and atoms, and shares no code with the package.
"""

import numpy as np
from scipy.special import factorial, gammaln


def mle(records: np.ndarray, time: float) -> np.ndarray:
    """Alpha, gamma and R(time), with beta = 1."""
    n, last = len(records), records[-1]
    gamma = n / np.log(records / last).sum()
    alpha = n * last**gamma
    return np.array([alpha, gamma, -np.expm1(-alpha * time**-gamma)])


def hyperparameters(
    betas: np.ndarray, gammas: np.ndarray, times: np.ndarray, reliabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(a, b) in each cell, by Newton's method on (3.17). The later time comes first."""
    hazards = -np.log1p(-reliabilities)
    late, early = (betas[:, None] * times[:, None, None]) ** -gammas
    log_b = np.log(late)
    for _ in range(100):
        b = np.exp(log_b)
        first, second = np.log1p(late / b), np.log1p(early / b)
        excess = np.log(second / first * hazards[0] / hazards[1])
        derivative = late / (late + b) / first - early / (early + b) / second
        log_b = log_b - np.clip(excess / derivative, -20.0, 20.0)
        if np.abs(excess).max() < 1e-9:
            break
    b = np.exp(log_b)
    return hazards[0] / np.log1p(late / b), b


def soland(
    records: np.ndarray,
    betas: np.ndarray,
    gammas: np.ndarray,
    hyper: tuple[np.ndarray, np.ndarray],
    time: float,
    asymmetries: np.ndarray,
) -> np.ndarray:
    """Equations (3.5) to (3.16): alpha, beta, gamma and R, under squared loss and each LINEX."""
    (a, b), n, beta = hyper, len(records), betas[:, None]
    new_a, new_b = a + n, b + (beta * records[-1]) ** -gammas
    log_weight = a * np.log(b) + gammaln(new_a) - gammaln(a) - new_a * np.log(new_b)
    log_weight += n * np.log(gammas) - gammas * (n * np.log(beta) + np.log(records).sum())
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()

    m = np.arange(10 + int(4 * asymmetries.max()) if len(asymmetries) else 2)
    powers = (weight * (1 + m[:, None, None] * (beta * time) ** -gammas / new_b) ** -new_a).sum(
        (1, 2)
    )
    rows = [[*((weight * x).sum() for x in (new_a / new_b, beta, gammas)), 1 - powers[1]]]
    for c in asymmetries:
        tilts = (1 + c / new_b) ** -new_a, np.exp(-c * beta), np.exp(-c * gammas)
        means = [*((weight * x).sum() for x in tilts), np.exp(-c) * c**m / factorial(m) @ powers]
        rows.append(-np.log(means) / c)
    return np.array(rows)


class Chain:
    """The package's sweep, move for move, for lower records and a Dirichlet prior.

    `priors` holds (a, b) for alpha, beta and gamma. Index 0 is for beta and 1 for gamma.
    """

    def __init__(
        self, rng: np.random.Generator, records: np.ndarray, priors: np.ndarray, atoms: int
    ) -> None:
        self.rng, self.priors, self.atoms, self.n = rng, priors, atoms, len(records)
        self.log_x = np.log(records)
        self.drop = np.r_[np.inf, -np.diff(self.log_x)]
        self.anchor = self.log_x.mean() - self.log_x.std()
        log_means = np.log(priors[:, 0] / priors[:, 1])
        self.alpha, self.logs = log_means[0], np.repeat(log_means[1:, None], atoms, 1)
        self.labels = np.zeros((2, self.n), int)
        self.weights = np.full((2, atoms), 1 / atoms)
        self.members = np.zeros((2, atoms))

    def terms(self, alpha: float, log_beta: np.ndarray, log_gamma: np.ndarray) -> np.ndarray:
        gamma = np.exp(log_gamma)
        log_z = alpha - gamma * (log_beta + self.log_x)
        return log_gamma + log_z + np.exp(log_z) * np.expm1(-gamma * self.drop)

    def own(self, logs: np.ndarray) -> list[np.ndarray]:
        return [logs[0][self.labels[0]], logs[1][self.labels[1]]]

    def log_prior(self, index: int, logs: np.ndarray) -> np.ndarray:
        return self.priors[index, 0] * logs - self.priors[index, 1] * np.exp(logs)

    def relabel(self, side: int) -> None:
        own = self.own(self.logs)
        own[side] = self.logs[side][:, None]
        table = self.terms(self.alpha, *own)
        running = np.cumsum(self.weights[side][:, None] * np.exp(table - table.max(0)), 0)
        self.labels[side] = (running < self.rng.random(self.n) * running[-1]).sum(0)
        members = self.members[side] = np.bincount(self.labels[side], minlength=self.atoms)
        shares = np.ones(self.atoms)
        shares[:-1] = self.rng.beta(1 + members[:-1], 1 + self.n - np.cumsum(members)[:-1])
        shares[1:] *= np.cumprod(1 - shares[:-1])
        self.weights[side] = shares

    def totals(self, side: int, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.labels[side], values, self.atoms)

    def move_atoms(self, side: int, information: np.ndarray) -> None:
        (a, b), old, new = self.priors[side + 1], self.logs, self.logs.copy()
        new[side] += 1.3 * self.rng.logistic(size=self.atoms) / np.sqrt(a + information)
        proposed = self.terms(self.alpha, *self.own(new))
        gain = self.log_prior(side + 1, new[side]) - self.log_prior(side + 1, old[side])
        gain += self.totals(side, proposed - self.present)
        moved = gain > -self.rng.exponential(size=self.atoms)
        fresh = np.log(self.rng.gamma(a, 1 / b, self.atoms))
        old[side] = np.where(self.members[side] > 0, np.where(moved, new[side], old[side]), fresh)
        self.present = np.where(moved[self.labels[side]], proposed, self.present)

    def judge(self, alpha: float, change: list[np.ndarray | None], jacobian: float = 0.0) -> None:
        logs = self.logs.copy()
        gain = jacobian + self.log_prior(0, alpha) - self.log_prior(0, self.alpha)
        for side, shift in enumerate(change):
            if shift is not None:
                logs[side] += shift
                pair = self.log_prior(side + 1, np.array([logs[side], self.logs[side]])).sum(1)
                gain += pair[0] - pair[1]
        proposed = self.terms(alpha, *self.own(logs))
        if gain + (proposed - self.present).sum() > -self.rng.exponential():
            self.alpha, self.logs, self.present = alpha, logs, proposed

    def sweep(self) -> None:
        n, a = self.n, self.priors[:, 0]
        self.relabel(0)
        self.relabel(1)
        self.present = self.terms(self.alpha, *self.own(self.logs))
        self.move_atoms(0, self.totals(0, np.exp(2 * self.own(self.logs)[1])))
        self.move_atoms(1, self.members[1] * (2 + (self.alpha - np.log(n)) ** 2))

        steps, used = 1.3 * self.rng.logistic(size=4), self.members > 0
        self.judge(self.alpha + steps[0] / np.sqrt(a[0] + n), [])
        slopes = self.members[0] / (self.totals(0, np.exp(self.own(self.logs)[1])) + ~used[0])
        step = steps[1] / np.sqrt(a[0] + a[1] * slopes @ slopes + 0.25)
        self.judge(self.alpha + step, [slopes * step])
        first, second = steps[2:] / np.sqrt(a[2] * used[1].sum() + 2 * n)
        shift = used[0] * (self.logs[0] + self.anchor) * np.expm1(-first)
        self.judge(self.alpha, [shift, used[1] * first], -first * used[0].sum())
        log_beta, log_gamma = self.own(self.logs)
        pull = np.exp(log_gamma) @ (log_beta + self.anchor) / n
        self.judge(self.alpha + pull * np.expm1(second), [None, used[1] * second])

    def run(self, warmup: int, draws: int) -> np.ndarray:
        """Draws of alpha, a new unit's beta and gamma, and the two numbers of clusters."""
        kept = np.empty((draws, 5))
        for step in range(-warmup, draws):
            self.sweep()
            if step >= 0:
                new = (self.weights.cumsum(1)[:, :-1] < self.rng.random((2, 1))).sum(1)
                kept[step, :3] = np.exp([self.alpha, self.logs[0, new[0]], self.logs[1, new[1]]])
                kept[step, 3:] = (self.members > 0).sum(1)
        return kept
