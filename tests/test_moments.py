"""Other ways to the same moments: summaries, pieces, Dask and balanced subsets."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from simulation import grid, latin_square, uneven, with_responses

from randmanova import AnalysisWarning, InputError, RandomEffectsMANOVA, balance

FORMULA = "y1 + y2 ~ A * B"


def same(model, expected):
    res, expected = model.fit(), expected.fit()
    assert_allclose(res.pvalues, expected.pvalues, rtol=1e-10)
    for term in expected.sop:
        assert_allclose(res.sop[term], expected.sop[term], rtol=1e-10)
    assert res.notes == expected.notes


def moments(data, factors=("A", "B")):
    groups = data.groupby(list(factors))[["y1", "y2"]]
    resid = data[["y1", "y2"]] - groups.transform("mean")
    return groups.mean().assign(count=groups.size()).reset_index(), resid.T @ resid


@pytest.fixture
def messy():
    data = with_responses(uneven(grid(A=4, B=5), 30), 2, {"A": 1, "A:B": 1})
    data.loc[[5, 40], "y1"] = np.nan
    return data.assign(y2=data["y2"] + 1e9)


def split(data, size):
    return (data[start : start + size] for start in range(0, len(data), size))


class TestFromMoments:
    def test_equals_the_rows(self, clean):
        cells, within = moments(clean[1:])
        expected = RandomEffectsMANOVA(FORMULA, clean[1:])
        for sop in (within, within.to_numpy(), within.iloc[::-1, ::-1]):
            same(RandomEffectsMANOVA.from_moments(FORMULA, cells, sop), expected)
        renamed = cells.rename(columns={"count": "n"})
        same(
            RandomEffectsMANOVA.from_moments(FORMULA, renamed, within, count="n"),
            expected,
        )

    def test_finer_cells_are_merged(self, clean):
        model = RandomEffectsMANOVA.from_moments("y2 + y1 ~ A", *moments(clean))
        same(model, RandomEffectsMANOVA("y2 + y1 ~ A", clean))

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            (lambda c, w: (c.drop(columns="count"), w), "Unknown column 'count'"),
            (lambda c, w: (c.assign(count=2.5), w), "whole numbers.*2.5"),
            (lambda c, w: (c.assign(count=1), w), "all zeros"),
            (lambda c, w: (c.assign(y1=c["y1"].shift()), w), "cannot be dropped"),
            (lambda c, w: (c.assign(y1="1,5"), w), "decimal="),
            (lambda c, w: (c[:0], w), "no rows"),
            (lambda c, w: (c, np.eye(3)), "2 by 2"),
            (lambda c, w: (c, [[1, 0], [0.5, 1]]), "symmetric"),
            (lambda c, w: (c, [[1, 2], [2, 1]]), "semidefinite"),
            (lambda c, w: (c, w.iloc[:1, :1]), "no row and column for 'y2'"),
        ],
    )
    def test_bad_input(self, clean, change, message):
        with pytest.raises(InputError, match=message):
            RandomEffectsMANOVA.from_moments(FORMULA, *change(*moments(clean)))

    def test_what_needs_the_rows_says_so(self, clean):
        with pytest.raises(InputError, match="cannot be computed from cell means"):
            RandomEffectsMANOVA.from_moments("np.exp(y1) ~ A", *moments(clean))
        res = RandomEffectsMANOVA.from_moments(FORMULA, *moments(clean)).fit()
        for call in (lambda: res.resid, res.diagnostics, res.plot_diagnostics):
            with pytest.raises(InputError, match="need the rows"):
                call()


class TestPieces:
    @pytest.mark.parametrize("size", [1, 7, 1000])
    def test_equal_the_whole(self, messy, size):
        model = RandomEffectsMANOVA(FORMULA, [messy[:0], *split(messy, size)])
        same(model, RandomEffectsMANOVA(FORMULA, messy))

    def test_a_csv_reader_with_progress(self, messy, capsys):
        data = messy.assign(
            A=messy["A"].str[1].where(messy.index != 50)
        )  # int, then float
        text = data.to_csv()
        reader = pd.read_csv(io.StringIO(text), chunksize=40)
        model = RandomEffectsMANOVA(FORMULA, reader, progress=True)
        same(model, RandomEffectsMANOVA(FORMULA, pd.read_csv(io.StringIO(text))))
        assert f"Pieces read: {-(-len(data) // 40)}" in capsys.readouterr().err

    def test_categories_may_differ(self, messy):
        pieces = (piece.astype({"A": "category"}) for piece in split(messy, 30))
        same(RandomEffectsMANOVA(FORMULA, pieces), RandomEffectsMANOVA(FORMULA, messy))

    def test_row_wise_expressions(self, messy):
        def cube(x):
            return x**3

        text = "np.exp(y1) + cube(y1) ~ A.str.upper() * C(B)"
        same(
            RandomEffectsMANOVA(text, split(messy, 30)),
            RandomEffectsMANOVA(text, messy),
        )

    @pytest.mark.parametrize(
        "text",
        [
            "center(y1) ~ A",
            "standardize(y1) ~ A",
            "I(y1 - y1.mean()) ~ A",
            "demean(y1) ~ A",
            "y1 ~ pd.cut(y2, 3)",
            "y1 ~ number(A)",
        ],
    )
    def test_whole_column_expressions_are_refused(self, clean, text):
        def demean(x):
            return x - x.mean()

        def number(x):
            return pd.factorize(x)[0]

        with pytest.raises(InputError, match="depends on the whole column"):
            RandomEffectsMANOVA(text, split(clean, 15))

    def test_labels_that_change_type_are_refused(self, clean):
        numbers = clean.assign(A=clean["A"].str[1].astype(int))
        with pytest.raises(InputError, match="text in some pieces"):
            RandomEffectsMANOVA(FORMULA, [numbers, numbers.astype({"A": str})])

    def test_a_spent_reader(self):
        with pytest.raises(InputError, match="can be used once"):
            RandomEffectsMANOVA(FORMULA, iter([]))

    def test_extra_memory_is_under_half_the_data(self):
        rng, n = np.random.default_rng(0), 1_000_000
        factors = {"A": np.arange(n) % 10, "B": np.arange(n) // 10 % 10}
        data = pd.DataFrame({f: pd.Categorical(codes) for f, codes in factors.items()})
        data = data.assign(**{f"y{j}": rng.normal(size=n) for j in range(5)})
        tracemalloc.start()
        RandomEffectsMANOVA("y0 + y1 + y2 + y3 + y4 ~ A * B", data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < data.memory_usage().sum() / 2


class TestDask:
    @pytest.fixture
    def dd(self):
        return pytest.importorskip("dask.dataframe")

    def test_rows_are_read_once(self, dd, messy):
        import dask

        reads = []

        def read(piece):
            reads.append(len(piece))
            return piece

        parts = [dask.delayed(read)(piece) for piece in split(messy, 5)]
        lazy = dd.from_delayed(parts, meta=messy[:0])
        same(RandomEffectsMANOVA(FORMULA, lazy), RandomEffectsMANOVA(FORMULA, messy))
        assert sum(reads) == len(messy)
        with pytest.raises(InputError, match="Did you mean 'y1'"):
            RandomEffectsMANOVA("Y1 ~ A", lazy)
        with pytest.raises(InputError, match="whole column"):
            RandomEffectsMANOVA("center(y1) ~ A", lazy)

    def test_on_a_local_cluster(self, dd, messy):
        distributed = pytest.importorskip("distributed")

        def cube(x):
            return x**3

        text = "cube(y1) + y2 ~ A * B"
        cluster = distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
        )
        with cluster, distributed.Client(cluster):
            model = RandomEffectsMANOVA(text, dd.from_pandas(messy, npartitions=5))
        same(model, RandomEffectsMANOVA(text, messy))


class TestBalance:
    def test_first_rows(self, diamonds):
        found = balance(diamonds, ["cut", "color"], n=3, method="first")
        expected = diamonds.groupby(["cut", "color"], observed=True).head(3)
        pd.testing.assert_frame_equal(found, expected)

    def test_random_rows_are_seeded_and_equally_likely(self):
        data = grid([2, 8], A=2)
        assert balance(data, "A", rng=1).equals(balance(data, "A", rng=1))
        rng = np.random.default_rng(0)
        chosen = np.concatenate([balance(data, "A", rng=rng).index for _ in range(400)])
        assert_allclose(np.bincount(chosen) / 400, [1, 1] + [0.25] * 8, atol=0.07)

    def test_missing_values(self, clean):
        data = clean.assign(y1=clean["y1"].where(clean.index != 0))
        data.loc[4, "A"] = ""
        found = balance(data, ["A", "B"], method="first", dropna="y1")
        assert (len(found), list(found.index[:4])) == (40, [1, 2, 3, 5])

    def test_nested_and_latin_layouts_have_no_empty_cells(self, clean):
        assert (
            len(balance(clean.assign(B=clean["A"] + clean["B"]), ["A", "B"], n=2)) == 40
        )
        assert len(balance(latin_square(4), ["A", "B", "D"])) == 16

    def test_bad_input(self, clean):
        with pytest.raises(InputError, match=r"\(a0, b0\) has 2.*n=2"):
            balance(clean[1:], ["A", "B"], n=3)
        with pytest.raises(InputError, match=r"1 empty cell, such as \(a0, b0\)"):
            balance(clean[3:], ["A", "B"])
        with pytest.raises(InputError, match="Did you mean 'B'"):
            balance(clean, ["A", "b"])
        with pytest.warns(AnalysisWarning, match="differ only by case"):
            balance(clean.replace({"A": {"a0": "A1"}}), "A")
