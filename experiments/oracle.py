"""A slow integration of the same posteriors that shares no code with iwjax.

It uses NumPy and SciPy: adaptive Clenshaw-Curtis panels in x = log shape, and for each x
Gauss-Legendre panels in w = log z(centre), cut wherever the integrand turns sharply.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from experiments.models import Model

Field = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of log shape and log rate

_DEPTH, _FIRST_PANELS = 45.0, 12
_HALVES = 0.5 ** np.arange(1, 11)
_PANEL_EDGES = np.unique([0.0, *_HALVES, 0.375, *(1 - _HALVES[:6]), 0.625, 1.0])
_LEGENDRE = np.polynomial.legendre.leggauss(10)
_STEP_LEVELS = np.array([1e-12, 1e-7, 1e-4, 0.01, 0.15, 0.5, 0.85, 0.99, 1 - 1e-4, 1 - 1e-8])


class Event(NamedTuple):
    """Its chance given the parameters is `chance(index)`, which turns sharply at `cuts`.

    For each shape, `index` must be monotone in the rate.
    """

    index: Field
    chance: Callable[[np.ndarray], np.ndarray]
    cuts: np.ndarray


def at_most(function: Field, value: float) -> Event:
    return Event(function, lambda index: index <= value, np.array([value]))


def failure_by(
    model: Model, k: int, m: int, time: float, low: float = 0, high: float = np.inf
) -> Event:
    """Failure k of m units known to fail in (low, high] comes by `time`."""

    def fraction(x: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
        logs = (model.log_chance(x, log_rate, low, end) for end in (time, high))
        return np.nan_to_num(np.exp(np.subtract(*logs)), nan=1.0)

    law = stats.beta(k, m - k + 1)
    return Event(
        fraction, lambda p: special.betainc(k, m - k + 1, p.clip(0, 1)), law.ppf(_STEP_LEVELS)
    )


def record_by(model: Model, k: int, last: float, value: float, descends: bool) -> Event:
    """The k-th record after `last` is at most `value`."""

    def hazard(x: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
        ranges = ((0, last), (0, value)) if descends else ((last, np.inf), (value, np.inf))
        logs = (model.log_chance(x, log_rate, *ends) for ends in ranges)
        return np.nan_to_num(np.subtract(*logs), nan=np.inf).clip(0)

    tail = special.gammaincc if descends else special.gammainc
    return Event(hazard, lambda h: tail(k, h), stats.gamma(k).ppf(_STEP_LEVELS))


def _bisect(
    is_past: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, steps: int
) -> np.ndarray:
    for _ in range(steps):
        middle = (low + high) / 2
        past = is_past(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return (low + high) / 2


def _clenshaw_curtis(intervals: int) -> tuple[np.ndarray, np.ndarray]:
    nodes = -np.cos(np.pi * np.arange(intervals + 1) / intervals)
    degrees = np.arange(intervals + 1)
    moments = np.where(degrees % 2, 0.0, 2 / (1 - (degrees - degrees % 2) ** 2.0))
    return nodes, np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, intervals).T, moments)


class Oracle:
    """`log_prior` is a density of (log shape, log rate). `shapes` fixes the shape's values, and
    `x_range` bounds its logarithm. A slice's peak is sought within each of `reaches` in log scale.
    `sample` needs only the columns of a `Sample`."""

    def __init__(
        self,
        sample: object,
        model: Model,
        log_prior: Field,
        shapes: np.ndarray | None = None,
        x_range: tuple[float, float] = (-70.0, 14.0),
        reaches: tuple[float, ...] = (200.0,),
    ) -> None:
        keep = sample.count > 0
        lower, upper, count = sample.lower[keep], sample.upper[keep], sample.count[keep]
        entry = 0 * lower if sample.entry is None else sample.entry[keep]
        limit = np.inf + lower if sample.limit is None else sample.limit[keep]
        exact = lower == upper
        self.model, self.log_prior, self.shapes, self.reaches = model, log_prior, shapes, reaches
        self.log_times, self.counts = np.log(lower[exact]), count[exact]
        censored = np.maximum(lower, entry), np.minimum(upper, limit), count
        truncated = (entry > 0) | (limit < np.inf)
        self.ranges = [
            *zip(*(column[~exact] for column in censored), strict=True),
            *zip(entry[truncated], limit[truncated], -count[truncated], strict=True),
        ]
        times = np.concatenate([lower, upper])
        self.centre = np.log(times[(times > 0) & (times < np.inf)]).mean()
        with np.errstate(all="ignore"):
            self._find_range(x_range)

    @cached_property
    def total(self) -> float:
        with np.errstate(all="ignore"):
            return self._integrate(None)

    @property
    def log_total(self) -> float:
        return self.peak + np.log(self.total)

    @property
    def is_level_in_rate(self) -> bool:
        """Whether at shape 1 the density stays up along the log rate for as far as is searched."""
        with np.errstate(all="ignore"):
            return bool(self._slices(np.zeros(1), None)[1][0] > 1e5)

    def probability(self, event: Event) -> float:
        with np.errstate(all="ignore"):
            total = self.total
            return self._integrate(event) / total

    def mean(self, function: Field) -> float:
        """For a function that is smooth and grows slowly."""
        return self.probability(Event(function, lambda values: values, np.array([])))

    def _log_density(self, x: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """As a function of the log rate, for a column of x."""
        of_failures = self.model.log_densities(x, self.log_times, self.counts)

        def log_density(log_rate: np.ndarray) -> np.ndarray:
            value = of_failures(log_rate)
            for low, high, count in self.ranges:
                term = self.model.log_chance(x, log_rate, low, high)
                # Dividing by so small a chance would leave only rounding.
                value = value + count * np.where((count < 0) & (term < -1e6), np.nan, term)
            return np.nan_to_num(value + self.log_prior(x, log_rate), nan=-np.inf, neginf=-np.inf)

        return log_density

    def _slices(self, x: np.ndarray, event: Event | None) -> tuple[np.ndarray, np.ndarray]:
        """For each x, the log of the peak and the integral relative to it."""
        x = x[:, None]
        log_density = self._log_density(x)
        mode = -self.model.sign * np.exp(x) * self.centre
        ladder = np.sinh(np.linspace(-12, 12, 97)) / np.sinh(12)
        offsets = np.hstack([(2e4 + reach * np.exp(x)) * ladder for reach in self.reaches])
        trials = np.hstack([mode + offsets, offsets])
        for _ in range(14):
            trials = np.sort(trials, axis=1)
            best = log_density(trials).argmax(1)[:, None]
            around = np.take_along_axis(trials, (best + [-2, 0, 2]).clip(0, trials.shape[1] - 1), 1)
            mode, steps = around[:, 1:2], np.linspace(0.2, 1, 5)
            trials = np.hstack(
                [mode, mode + (around[:, :1] - mode) * steps, mode + (around[:, 2:] - mode) * steps]
            )
        peak, sides = log_density(mode), np.array([-1.0, 1.0])

        def is_beyond(log_distance: np.ndarray) -> np.ndarray:
            return ~(log_density(mode + sides * np.exp(log_distance)) > peak - _DEPTH)

        ends = sides * np.exp(_bisect(is_beyond, 0 * mode * sides - 80, 0 * mode * sides + 16, 14))
        edges = [mode + ends[:, :1] * _PANEL_EDGES, mode + ends[:, 1:] * _PANEL_EDGES[1:]]
        if event is not None and len(event.cuts):
            low, high = mode + ends[:, :1] + 0 * event.cuts, mode + ends[:, 1:] + 0 * event.cuts
            rises = event.index(x, high) >= event.index(x, low)
            steps = 50 if len(event.cuts) == 1 else 26
            edges.append(
                _bisect(lambda v: (event.index(x, v) > event.cuts) == rises, low, high, steps)
            )
        edges = np.sort(np.hstack(edges), axis=1)[..., None]
        half = np.diff(edges, axis=1) / 2
        nodes = (edges[:, :-1] + half * (1 + _LEGENDRE[0])).reshape(len(x), -1)
        heights = log_density(nodes)
        peak = np.maximum(peak, heights.max(1, keepdims=True))  # far out, rounding swamps the mode
        terms = (half * _LEGENDRE[1]).reshape(len(x), -1) * np.exp(heights - peak)
        if event is not None:
            terms = np.where(terms > 0, terms * event.chance(event.index(x, nodes)), 0.0)
        return peak[:, 0], np.nan_to_num(terms).sum(1)

    def _find_range(self, x_range: tuple[float, float]) -> None:
        x = np.linspace(*x_range, 170) if self.shapes is None else np.log(self.shapes)
        self.is_cut_off = False  # whether mass reaches an end of the range, as when it is infinite
        self.overflows = False
        self.is_level = False  # or levels off, however little of it there is
        for passes in range(3):
            peaks, integrals = self._slices(x, None)
            heights = peaks + np.log(integrals)
            self.peak = heights.max()
            if not np.isfinite(self.peak):
                raise ArithmeticError("the oracle found no mass")
            if self.shapes is not None:
                return
            if passes == 0:
                last = np.flatnonzero(np.isfinite(heights))[-1:]
                overflows = (last < len(x) - 1) & (heights[last] >= heights[last - 1])
                is_flat = np.abs(np.diff(heights)) < 1e-4  # the very ends may be lost in rounding
                self.is_level = bool((is_flat[1:] & is_flat[:-1]).any())
                self.overflows = bool(overflows.any())  # before it has begun to fall
            inside = np.flatnonzero(heights > self.peak - _DEPTH)
            self.is_cut_off |= bool((heights[np.isin(x, x_range)] > self.peak - 1).any())
            x = np.linspace(x[max(inside[0] - 1, 0)], x[min(inside[-1] + 1, len(x) - 1)], 49)
        self.edges = np.linspace(x[0], x[-1], _FIRST_PANELS + 1)

    def _marginal(self, x: np.ndarray, event: Event | None) -> np.ndarray:
        peaks, integrals = self._slices(x.ravel(), event)
        return (np.exp(peaks - self.peak) * integrals).reshape(x.shape)

    def _integrate(self, event: Event | None) -> float:
        if self.shapes is not None:
            return self._marginal(np.log(self.shapes), event).sum()
        # These rules include the panel's ends, so no step can hide between two panels.
        nodes, fine = _clenshaw_curtis(16)
        coarse = _clenshaw_curtis(8)[1]
        low, high, total = self.edges[:-1], self.edges[1:], 0.0
        tolerance = 1e-9 * (high[-1] - low[0]) / _FIRST_PANELS
        for _ in range(40):
            half = (high - low) / 2
            values = half[:, None] * self._marginal(
                low[:, None] + half[:, None] * (1 + nodes), event
            )
            settled = np.abs(values @ fine - values[:, ::2] @ coarse) <= tolerance
            total += (values @ fine)[settled].sum()
            low, high = low[~settled], high[~settled]
            if len(low) == 0:
                return total
            if len(low) > 500:
                break
            middle = (low + high) / 2
            if event is None:  # an event may lie all beside a cliff, which these panels have found
                self.edges = np.union1d(self.edges, middle)
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        raise ArithmeticError("the oracle's panels did not settle")
