"""The matrix-argument 0F1 against formulas that share nothing with its recurrence.

Each reference gives log 0F1(c; X) where X has the eigenvalues z**2 / 4.
"""

import itertools
import math
from collections import defaultdict

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from randmanova.distributions._hyp0f1 import (
    EXTRAPOLATION_ERROR,
    extrapolate,
    log_hyp0f1,
    series,
)

# Of the extrapolation, by rank, where 2c is at least the rank.
USUAL_ERROR = {1: 1e-5, 2: 3e-4, 3: 4e-3, 4: 0.03, 5: 0.07}


def partitions(total, length, largest):
    """Partitions padded with zeros, in falling lexicographic order."""
    if length == 0:
        yield from [()] if total == 0 else []
        return
    for first in range(min(total, largest), -1, -1):
        for rest in partitions(total - first, length - 1, first):
            yield (first, *rest)


def by_definition(c, z, degree=15):
    """Sum zonal polynomials, from James's recurrence for their monomials."""
    x, d, total = np.asarray(z) ** 2 / 4, len(z), 0.0
    for n in range(degree + 1):
        shapes = list(partitions(n, d, n))
        rho = {k: sum(p * (p - i - 1) for i, p in enumerate(k)) for k in shapes}
        monomial = {
            k: np.prod(x ** np.array(list(set(itertools.permutations(k)))), 1).sum()
            for k in shapes
        }
        # The polynomials sum to tr(X)^n, which fixes their leading coefficients.
        left = {k: 1 / math.prod(map(math.factorial, k)) for k in shapes}
        for position, kappa in enumerate(shapes):
            row = defaultdict(float, {kappa: left[kappa]})
            for lower in shapes[position + 1 :]:
                for i, j in itertools.combinations(range(d), 2):
                    for t in range(1, lower[j] + 1):
                        mu = list(lower)
                        mu[i], mu[j] = mu[i] + t, mu[j] - t
                        if above := row[tuple(sorted(mu, reverse=True))]:
                            gap = rho[kappa] - rho[lower]
                            row[lower] += (mu[i] - mu[j]) * above / gap
                left[lower] -= row[lower]
            rising = np.prod(special.poch(c - np.arange(d) / 2, kappa))
            total += sum(row[k] * monomial[k] for k in shapes) / rising
    return math.log(total)


def one_eigenvalue(c, z):
    with mp.workdps(30):
        return float(mp.log(mp.hyp0f1(c, mp.mpf(z[0]) ** 2 / 4, maxterms=10**6)))


def two_eigenvalues(c, z):
    """Muirhead's expansion in scalar 0F1 functions."""
    with mp.workdps(30):
        c, (x, y) = mp.mpf(c), (mp.mpf(value) ** 2 / 4 for value in z)
        total, factor = 0, mp.mpf(1)
        for k in itertools.count():
            term = factor * mp.hyp0f1(c + 2 * k, x + y, maxterms=10**6)
            total += term
            if k and term < total * 1e-20:
                return float(mp.log(total))
            factor *= x * y / ((k + 1) * (c - 0.5 + k) * (c + 2 * k) * (c + 2 * k + 1))


def three_eigenvalues(z):
    """At c = 3/2: the mean of etr(ZQ) over orthogonal Q, as a single integral."""
    a, b, last = sorted(z, reverse=True)

    def integrand(u):
        low, high = (a - b) * (1 - u) / 2, (a + b) * (1 + u) / 2
        tilts = sum(np.exp(b * (u - 1) + sign * last * u - last) for sign in (1, -1))
        return special.i0e(low) * special.i0e(high) * tilts / 4

    area = integrate.quad(integrand, -1, 1, epsabs=0, epsrel=1e-13, limit=200)[0]
    return math.log(area) + a + b + last


def equal_eigenvalues(d, z):
    """At c = d/2: the mean of exp(z tr Q), by Weyl's integration formula."""
    with mp.workdps(120):
        bessel = [mp.besseli(k, 2 * mp.mpf(z)) for k in range(d + 2)]

        def det(size, sign, offset):
            rows = [
                [
                    bessel[abs(j - k)] + sign * bessel[j + k + offset]
                    for k in range(size)
                ]
                for j in range(size)
            ]
            return mp.det(mp.matrix(rows)) if size else 1

        m = d // 2
        if d % 2:
            both = mp.exp(z) * det(m, -1, 1) + mp.exp(-z) * det(m, 1, 1)
        else:
            both = det(m, 1, 0) / 2 + det(m - 1, -1, 2)
        return float(mp.log(both / 2))


def in_the_limit(c, huge, rest):
    """As some eigenvalues go to infinity, the others leave a smaller 0F1."""
    r = len(huge)
    i, j = np.triu_indices(r, 1)
    return (
        huge.sum()
        + r * (c - (r + 5) / 4) * np.log(2)
        - r / 2 * np.log(np.pi)
        + special.gammaln(c - np.arange(r) / 2).sum()
        - (c - (r + len(rest)) / 2) * np.log(huge).sum()
        - (np.log(huge[i] + huge[j]).sum() + len(rest) * np.log(huge).sum()) / 2
        + (series(c - r / 2, rest[None])[0] if len(rest) else 0)
    )


def assert_exact(c, z, expected):
    value, beyond = log_hyp0f1(c, np.array([z], dtype=float))
    assert not beyond[0]
    assert_allclose(value[0], expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(
    ("c", "z"),
    [
        (1.01, [1.5, 1, 0.3]),
        (2.3, [2, 1.2, 1, 0.6]),
        (2.001, [1.1, 1, 0.9, 0.8, 0.7]),
        (7.5, [3, 2, 1, 1, 0]),
    ],
)
def test_against_the_definition(c, z):
    assert_exact(c, z, by_definition(c, z))


@pytest.mark.parametrize("c", [0.001, 0.3, 1, 7.7, 400])
def test_one_eigenvalue(c):
    for z in [0, 1e-200, 0.5, 1.01, 30, 2000, 1e7]:
        assert_exact(c, [z], one_eigenvalue(c, [z]))


@pytest.mark.parametrize("c", [0.500001, 1.75, 60, 1e7])
def test_two_eigenvalues(c):
    for z in [(0, 0), (1e-3, 1e-9), (3, 3), (40, 7), (600, 0), (300, 40)]:
        assert_exact(c, z, two_eigenvalues(c, z))


@pytest.mark.parametrize("z", [(3, 2, 1), (60, 25, 4), (120, 110, 100), (200, 1, 0)])
def test_three_eigenvalues(z):
    assert_exact(1.5, z, three_eigenvalues(z))


@pytest.mark.parametrize(("d", "z"), [(4, 40), (5, 20), (6, 6), (9, 2), (20, 0.5)])
def test_equal_eigenvalues(d, z):
    assert_exact(d / 2, [z] * d, equal_eigenvalues(d, z))


@pytest.mark.parametrize("rank", [1, 2, 3, 5])
def test_a_short_series_is_right_or_refused(rank):
    rng = np.random.default_rng(rank)
    z = np.exp(rng.uniform(-4, 2, (200, 1)) + rng.uniform(-1, 1, (200, rank)))
    for c in (rank - 1) / 2 + np.array([1e-9, 0.5, 20]):
        for tolerance in (1e-2, 1e-6):
            short = series(c, z, tolerance, max_terms=1024)
            kept = ~np.isnan(short)
            assert kept.any() and (rank < 5 or c > 20 or not kept.all())
            assert_allclose(short[kept], series(c, z[kept]), rtol=0, atol=tolerance)


@pytest.mark.parametrize(("d", "z"), [(1, 3e9), (2, 4000), (3, 300), (4, 90), (5, 45)])
def test_values_beyond_the_series_are_flagged_and_close(d, z):
    value, beyond = log_hyp0f1(d / 2, np.full((1, d), float(z)))
    assert beyond[0]
    assert abs(value[0] - equal_eigenvalues(d, z)) < USUAL_ERROR[d]


@pytest.mark.parametrize("rank", [2, 3, 4, 5])
def test_extrapolation_to_infinity(rank):
    c, rng = rank + 0.3, np.random.default_rng(rank)
    for r in range(1, rank + 1):
        huge, rest = rng.uniform(1e9, 3e9, r), rng.uniform(0, 10, rank - r)
        value = extrapolate(c, np.append(rest, huge)[None])[0]
        assert abs(value - in_the_limit(c, huge, rest)) < USUAL_ERROR[rank]


@pytest.mark.parametrize("rank", [2, 3, 4, 5])
def test_the_stated_error_holds_at_the_lowest_df(rank):
    c = (rank - 1) / 2 + 1e-9
    huge, rest = np.full(rank - rank // 2, 4e9), np.full(rank // 2, 0.05)
    value = extrapolate(c, np.append(huge, rest)[None])[0]
    assert abs(value - in_the_limit(c, huge, rest)) < EXTRAPOLATION_ERROR[rank]
