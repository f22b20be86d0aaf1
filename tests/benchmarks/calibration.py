"""Measure error rates by simulating raw data, and print them as Markdown tables.

    python tests/benchmarks/calibration.py [tests] [intervals] [pairwise] [diagnostics]

It exits with 1 if a test of a term misses its bound: simulation error of 5% for an
exact test, 7.5% for an approximate one.
"""

import argparse
import gc
import os
import sys
import zlib
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats
from simulation import (
    Simulator,
    formula,
    grid,
    latin_square,
    nested,
    reload,
    replicate,
    show,
    uneven,
    with_responses,
)

from randmanova import MANOVAResults, RandomEffectsMANOVA
from randmanova.inference._tests import run_test

ALPHA, BOUND = 0.05, 0.075
SIZES = ("zero", "moderate", "large", "uneven")


@dataclass(frozen=True, eq=False)
class Case:
    frame: pd.DataFrame
    terms: str
    dim: int
    fixed: tuple = ()
    restricted: bool = False

    def model(self):
        return RandomEffectsMANOVA(
            formula(self.dim, self.terms),
            with_responses(self.frame, self.dim),
            fixed=self.fixed,
            restricted=self.restricted,
        )

    def nulls(self):
        """Pair each term with the sizes of the other components to test it at."""
        design = self.model()._data.design
        for term in design.names:
            # Other effects cannot reach a test against the residual: one size does.
            plain = design.ratio(term).is_residual_test
            yield from ((term, size) for size in (SIZES[2:3] if plain else SIZES))

    def components(self, size, null=None):
        """Give every term an effect but `null` and the fixed terms that contain it."""
        found = {}
        for i, term in enumerate(self.model()._data.design.names):
            factors = set(term.split(":"))
            contains = null and factors >= set(null.split(":"))
            if term == null or (contains and factors <= set(self.fixed)):
                continue
            # Uneven: large in one response and absent in another, differently by term.
            pattern = np.roll([10, 0, 0.5, 0][: max(self.dim, 2)], i)[: self.dim]
            scale = {"zero": 0, "moderate": 0.5, "large": 10, "uneven": pattern}[size]
            found[term] = np.eye(self.dim) * scale
        return found

    def draws(self, components, runs, *key):
        """Yield the model, with fresh raw data each time."""
        model = self.model()
        rng = np.random.default_rng(zlib.crc32(repr(key).encode()))
        centred = self.fixed if self.restricted else ()
        simulate = Simulator(self.frame, self.dim, components, centred)
        return (reload(model, simulate(rng)) for _ in range(runs))


SPLIT_PLOT = "B + A + B:A + D + A:D"
REPEATED = "A * D + A:B"
SUBJECTS = nested([4, 7, 10]).merge(grid(D=4), "cross")
THREE_STAGES = nested([2, 5, 3, 6, 4]).merge(grid(D=3), "cross")
CASES = {
    "One-way, 6 x 4 rows": Case(grid(4, A=6), "A", 3),
    "Crossed 5x6x5": Case(grid(5, A=5, B=6), "A * B", 2),
    "Crossed 2x3x4": Case(grid(4, A=2, B=3), "A * B", 2),
    "Crossed 5x6, no replicates": Case(grid(A=5, B=6), "A + B", 4),
    "Mixed 4x5x3, restricted": Case(grid(3, A=4, B=5), "A * B", 3, ("A",), True),
    "Nested 5/3/2, 2 rows": Case(grid(2, A=5, B=3, D=2), "A / B / D", 1),
    "Split-plot 3x5x4": Case(grid(A=3, B=5, D=4), SPLIT_PLOT, 2, ("A", "D")),
    "Latin square 5x5": Case(latin_square(5), "A + B + D", 2, ("A",)),
    "Three-way 3x3x3": Case(grid(2, A=3, B=3, D=3), "A * B * D", 2),
    "Three-way 5x4x3": Case(grid(2, A=5, B=4, D=3), "A * B * D", 4),
    "Three-way 8x6x5": Case(grid(2, A=8, B=6, D=5), "A * B * D", 3),
    "Three-way 2x2x10": Case(grid(2, A=2, B=2, D=10), "A * B * D", 1),
    "Three-way 2x12x12, mixed": Case(grid(2, A=2, B=12, D=12), "A * B * D", 2, ("A",)),
    "One-way, 1-30 rows": Case(uneven(grid(A=8), 30), "A", 2),
    "Crossed 5x6x3, one row lost": Case(grid(3, A=5, B=6)[1:], "A * B", 2),
    "Crossed 5x6, 1-200 rows": Case(uneven(grid(A=5, B=6), 200), "A * B", 2),
    "Crossed 3x4, 1-10 rows": Case(uneven(grid(A=3, B=4), 10), "A * B", 1),
    "Crossed 8x6, 1 or 30 rows by A": Case(
        grid([1] * 12 + [30] * 36, A=8, B=6), "A * B", 4
    ),
    "Fixed 3x4, 1-10 rows": Case(uneven(grid(A=3, B=4), 10), "A * B", 3, ("A", "B")),
    "Mixed 3x6, 1-10 rows, restricted": Case(
        uneven(grid(A=3, B=6), 10), "A * B", 2, ("A",), True
    ),
    "Nested 6/(2-8), 1-20 rows": Case(
        uneven(nested([2, 3, 8, 4, 2, 6]), 20), "A / B", 3
    ),
    "Nested 3/(2-25), 3 rows": Case(replicate(nested([2, 2, 25]), 3), "A / B", 2),
    "Nested 5/(2-6)/(1-3), 1-4 rows": Case(
        uneven(THREE_STAGES, 4, empty=0.3), "A / B / D", 2
    ),
    "Nested 3/12, two plots measured twice": Case(
        grid([0] + [1] * 33 + [2, 2], A=3, B=12), "A / B", 2, ("A",)
    ),
    "Repeated measures, 4-10 subjects, 10% lost": Case(
        uneven(SUBJECTS, 1, empty=0.1), REPEATED, 2, ("A", "D")
    ),
    "Crossed 6x6, 30% empty, 1-10 rows": Case(
        uneven(grid(A=6, B=6), 10, empty=0.3), "A * B", 3
    ),
    "Three-way 4x4x4, 10% empty, 1-6 rows": Case(
        uneven(grid(A=4, B=4, D=4), 6, empty=0.1), "A * B * D", 2
    ),
}


def rejections(name, term, size, runs):
    """Count the rejections of a true null, by (method, statistic)."""
    case, hits = CASES[name], defaultdict(int)
    for model in case.draws(case.components(size, term), runs, name, term, size):
        test = run_test(model._data, model._data.design.ratio(term))
        outcomes = [*test.multivariate.items(), *enumerate(test.univariate)]
        for statistic, outcome in outcomes:
            if outcome.method != "unavailable":
                hits[outcome.method, statistic] += outcome.pvalue <= ALPHA
    return hits


def coverage(name, size, runs):
    case = CASES[name]
    truth = case.components(size) | {"Residual": np.eye(case.dim)}
    effects = {term: c for term, c in truth.items() if term != "Residual"}
    covered = 0
    for model in case.draws(effects, runs, name, size):
        table = bare(model).components().table
        true = [truth[term][0, 0] for term, _ in table.index]
        covered += (table["ci_lower"] <= true) & (true <= table["ci_upper"])
    return (covered / runs).to_numpy()


def familywise(name, size, runs):
    case = CASES[name]
    if "A" not in case.fixed:
        case = Case(case.frame, case.terms, case.dim, ("A",))
    models = case.draws(case.components(size, "A"), runs, name, size, "pairs")
    bare(case.model()).pairwise("A")
    gc.freeze()  # multipletests collects garbage on every call, which is otherwise slow
    tables = (bare(model).pairwise("A") for model in models)
    found = [(table["method"].iloc[0], table["reject"].any()) for table in tables]
    return found[0][0], np.mean([rejected for _, rejected in found])


def check_sizes(name, runs):
    case = CASES[name]
    models = case.draws(case.components("moderate"), runs, name, "checks")
    found = [
        bare(model).diagnostics(n_draws=199, rng=seed).table["pvalue"]
        for seed, model in enumerate(models)
    ]
    pvalues = pd.concat(found, axis=1)
    return (pvalues <= ALPHA).mean(axis=1).where(pvalues.notna().any(axis=1))


def bare(model):
    """Give results for the follow-ups, which do not need the terms' tests."""
    return MANOVAResults(model, [], None)


def percent(rates):
    rates = np.ravel(rates)
    if not len(rates) or np.isnan(rates).all():
        return ""
    return "-".join(dict.fromkeys(f"{100 * r:.1f}" for r in (rates.min(), rates.max())))


def study_tests(pool, runs):
    jobs = {
        name: [
            pool.submit(rejections, name, term, size, runs)
            for term, size in case.nulls()
        ]
        for name, case in CASES.items()
    }
    rows, exact, approximate = [], [], []
    for name, futures in jobs.items():
        rates = defaultdict(list)
        for future in futures:
            for (method, statistic), hits in future.result().items():
                column = statistic if isinstance(statistic, str) else "F"
                rates[column if method == "approximate" else method].append(hits / runs)
                (exact if method == "exact" else approximate).append(hits / runs)
        columns = ("exact", "wilks", "pillai", "hotelling_lawley", "F")
        rows.append([name, CASES[name].dim, *(percent(rates[c]) for c in columns)])
    show(["Design", "d", "Exact", "Wilks", "Pillai", "Hotelling-Lawley", "F"], rows)
    # A 99% band for all the exact rates together.
    low, high = (
        np.array(stats.binom.interval(1 - 0.01 / len(exact), runs, ALPHA)) / runs
    )
    print(
        f"{len(exact):,} exact rates: {percent(exact)}%, mean {np.mean(exact):.2%}, "
        f"band {percent([low, high])}%. {len(approximate):,} approximate rates: "
        f"{percent(approximate)}%, median {np.median(approximate):.1%}.\n"
    )
    return bool(low <= min(exact) <= max(exact) <= high and max(approximate) <= BOUND)


def by_size(pool, function, names, sizes, runs):
    jobs = {n: [pool.submit(function, n, size, runs) for size in sizes] for n in names}
    return {name: [job.result() for job in row] for name, row in jobs.items()}


def study_intervals(pool, runs):
    names = [
        "Crossed 5x6x5",
        "Nested 5/3/2, 2 rows",
        "Three-way 3x3x3",
        "Mixed 4x5x3, restricted",
        "One-way, 1-30 rows",
        "Crossed 5x6, 1-200 rows",
        "Nested 6/(2-8), 1-20 rows",
        "Crossed 6x6, 30% empty, 1-10 rows",
    ]
    found = by_size(pool, coverage, names, SIZES[:3], runs)
    show(["Design", *SIZES[:3]], [[n, *map(percent, row)] for n, row in found.items()])


def study_pairwise(pool, runs):
    names = [
        "Split-plot 3x5x4",
        "Mixed 4x5x3, restricted",
        "Fixed 3x4, 1-10 rows",
        "Three-way 3x3x3",
        "Three-way 8x6x5",
        "Three-way 2x12x12, mixed",
        "Mixed 3x6, 1-10 rows, restricted",
        "Nested 6/(2-8), 1-20 rows",
        "Repeated measures, 4-10 subjects, 10% lost",
    ]
    found = by_size(pool, familywise, names, SIZES, runs)
    rows = [[n, row[0][0], *(percent(r) for _, r in row)] for n, row in found.items()]
    show(["Design", "Method", *SIZES], rows)


def study_diagnostics(pool, runs):
    names = [
        "Crossed 5x6x5",
        "Crossed 2x3x4",
        "Three-way 3x3x3",
        "Split-plot 3x5x4",
        "Crossed 3x4, 1-10 rows",
    ]
    jobs = {name: pool.submit(check_sizes, name, runs) for name in names}
    rows = [[name, *map(percent, job.result())] for name, job in jobs.items()]
    show(["Design", "Skewness", "Kurtosis", "Box's M", "Outliers"], rows)


def main():
    studies = {
        "tests": study_tests,
        "intervals": study_intervals,
        "pairwise": study_pairwise,
        "diagnostics": study_diagnostics,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--runs", type=int, default=4000)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"  # the workers already fill the cores
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        verdicts = [studies[name](pool, options.runs) for name in options.studies]
    sys.exit(int(any(verdict is False for verdict in verdicts)))


if __name__ == "__main__":
    main()
