"""With a known shape the mean rate is (a + 9) / (b + exposure), so all of this has closed forms."""

import matplotlib.figure
import numpy as np
import pytest
from scipy import optimize

import iwjax as iw
from tests.cases import cords

EXPOSURE = (cords().count * cords().lower ** 3).sum()
MEAN = iw.Answer.mean("rate")
BOX = {"rate.a": (0.5, 16.0), "rate.b": (1.0, 32.0)}


@pytest.fixture
def post():
    return iw.fit(cords(), iw.Weibull, iw.Prior(iw.Fixed(3.0), iw.Gamma(2.0, 4.0)))


def test_a_sweep_has_an_axis_for_each_hyperparameter_and_a_plot(post):
    a, b = np.geomspace(0.5, 16, 50), np.linspace(1, 32, 40)
    found = iw.sweep(post, MEAN, {"rate.a": a, "rate.b": b})
    np.testing.assert_allclose(found.values, (a[:, None] + 9) / (b + EXPOSURE), rtol=1e-6)
    ax = iw.plot_sweep(found, matplotlib.figure.Figure().subplots(), threshold=0.5)
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel()) == ("rate.a", "log", "rate.b")
    assert ax.lines[0].get_xydata().tolist() == [[2.0, 4.0]]

    line = iw.sweep(post, iw.Answer("$x$", MEAN), {"rate.a": a})
    ax = iw.plot_sweep(line, matplotlib.figure.Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), (a + 9) / (4 + EXPOSURE), rtol=1e-6)
    assert ax.get_ylabel() == r"\$x\$"


def test_the_range_finds_corners_and_an_inner_peak(post):
    least, greatest = iw.answer_range(post, MEAN, BOX)
    assert least.value == pytest.approx(9.5 / (32 + EXPOSURE), rel=1e-6)
    assert greatest.value == pytest.approx(25 / (1 + EXPOSURE), rel=1e-6)
    assert (greatest.prior.rate.a, greatest.prior.rate.b) == pytest.approx((16, 1))

    _, peak = iw.answer_range(post, iw.Answer.log_marginal_likelihood(), {"rate.b": (1, 32)})
    assert peak.prior.rate.b == pytest.approx(2 * EXPOSURE / 9, rel=1e-4)


def test_the_tipping_point_is_the_nearest_prior_across_the_threshold(post):
    def distance(log_b):
        a = 0.5 * (np.exp(log_b) + EXPOSURE) - 9
        return np.hypot(np.log(a / 2), log_b - np.log(4))

    b = np.exp(optimize.minimize_scalar(distance, bounds=(0, 3), options={"xatol": 1e-9}).x)
    found = iw.tipping_point(post, MEAN, 0.5, BOX).rate
    assert (found.a + 9) / (found.b + EXPOSURE) == pytest.approx(0.5, rel=1e-6)
    assert found.b == pytest.approx(b, rel=1e-3)
    assert iw.tipping_point(post, MEAN, 1.001 * 25 / (1 + EXPOSURE), BOX) is None


def test_priors_without_a_posterior_are_left_out_with_a_warning(post):
    with pytest.warns(iw.AnswerWarning):
        least, _ = iw.answer_range(post, MEAN, {"rate.a": (-4000.0, 96.0)})
    assert 0 < least.value < 1 / EXPOSURE


@pytest.mark.parametrize(
    ("box", "complaint"),
    [
        ({"shape.a": (1, 2)}, "shape.value, rate.a, rate.b"),
        ({"rate.a": (3, 1)}, "range of rate.a"),
        ({"rate.a": (3, 4)}, "must hold the prior"),
        ({"rate.b": (-1, 9)}, "b must be finite and not negative"),
    ],
)
def test_a_bad_box_is_named(post, box, complaint):
    with pytest.raises(ValueError, match=complaint):
        iw.tipping_point(post, MEAN, 0.5, box)
