import numpy as np
import pytest
from flint import arb, arb_poly
from mpmath import mp

import lifmoments as lm
from lifmoments import reference
from lifmoments.fastpath.schemes import layout
from lifmoments.tablegen.fitting import targets
from lifmoments.tablegen.fitting.piecewise import piece_rows
from lifmoments.tablegen.proofs import enclosures
from lifmoments.tablegen.proofs.piece_bounds import bound_pieces, value_range
from lifmoments.tablegen.proofs.proof import LIMITS
from lifmoments.tablegen.proofs.series_bounds import bound_series


@pytest.fixture(autouse=True)
def _precision():
    with enclosures.ball_precision(), mp.workdps(170):
        yield


def exact_values(x):
    return [f(x, 170) for f in (reference.g, reference.G, reference.h, reference.H)]


def assert_encloses(ball, value, bits):
    assert ball.contains(arb(mp.nstr(value, 165)).mid())
    assert ball.rel_accuracy_bits() > bits


def test_the_series_at_zero_and_at_infinity_meet():
    """This confirms the three constants that the proofs take as known."""
    pairs = (enclosures.values_from_zero(arb(-24)), enclosures.values_from_infinity(arb(-24)))
    for near, far in zip(*pairs, strict=True):
        assert near.overlaps(far)
        assert min(near.rel_accuracy_bits(), far.rel_accuracy_bits()) > 380


@pytest.mark.parametrize(
    ("centre", "scaled"), [(-60, False), (-23.5, False), (-1, False), (2, True), (63, True)]
)
def test_models_enclose_the_reference_at_the_edge(centre, scaled):
    models = enclosures.models(arb(centre), arb(0.25), scaled)
    for t in (-0.25, 0.25):
        decay = mp.exp(-(mp.mpf(centre + t) ** 2) * scaled)
        for model, value, k in zip(
            models, [*exact_values(centre + t), 1], (1, 1, 2, 2, 1), strict=True
        ):
            ball, true = model(arb(t)), value * decay**k
            assert ball.contains(arb(mp.nstr(true, 165)).mid())
            assert ball.rad() < 2.0**-120


def test_a_short_series_still_encloses_the_reference():
    x = mp.mpf(-4)
    g, G, h, H = exact_values(x)
    true = [g, G + mp.euler / 4 + mp.log(-2 * x) / 2, h, H]
    for model, value in zip(enclosures.series_models(arb(0.25), 4), true, strict=True):
        assert_encloses(model(arb(-0.25)), value, 3)


def test_the_range_of_a_polynomial_is_tight():
    found = value_range(arb_poly([1, -3 / 2, 0, 4 / 8]), arb(2))  # 1 + T_3(t / 2)
    assert (float(found.lower()), float(found.upper())) == pytest.approx((0, 2), abs=1e-8)


@pytest.mark.parametrize("piece", [0, 11, 12, 20, 28, 29, 41])
def test_a_piece_bound_holds_and_is_not_slack(coarse_table, piece):
    arrays = coarse_table.arrays
    row = piece_rows(arrays)[piece]
    high, low = arrays["pieces/coefficients"][piece], arrays["pieces/corrections"][piece]
    bounds = bound_pieces(row[None], high[None], low[None])[0]
    centre, lower, upper, scaled = row.tolist()
    seen = np.zeros_like(bounds)
    for x in map(mp.mpf, np.linspace(lower, upper, 40).tolist()):
        for k, (value, slope, size) in enumerate(targets.tabulated(x, scaled)):
            terms = [*enumerate(high[k].tolist()), *enumerate(low[k].tolist())]
            miss = sum(c * (x - centre) ** n for n, c in terms) - value
            slope_miss = sum(n * c * (x - centre) ** (n - 1) for n, c in terms if n) - slope
            slope_miss += 2 * x * miss * scaled * layout.GROWTH[layout.FUNCTIONS[k]]
            seen[k] = np.maximum(seen[k], [float(abs(miss / value)), float(abs(slope_miss / size))])
    assert (seen <= bounds).all()
    assert (bounds < 20 * seen + 1e-30).all()


def test_each_series_and_constant_is_bounded_and_can_fail():
    arrays = lm.load_table().arrays
    bounds = bound_series(arrays)
    assert bounds.keys() == {name for name in arrays if not name.startswith("pieces/")}
    for name, found in bounds.items():
        assert 0 < found["value"] <= LIMITS["value"]
        assert (
            bound_series({**arrays, name: arrays[name] * (1 + 1e-12)})[name]["value"]
            > LIMITS["value"]
        )
