"""What each summary shows, and in what order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from ._blocks import Document, Table, degrees, fraction, number, pvalue, span

_LONGEST_SUM = 14  # a longer combination of error terms would swamp its column
_MOST_CORRELATED = 8  # responses whose correlation matrices are still printed


@dataclass(frozen=True, eq=False)
class PairedTables:
    multivariate: pd.DataFrame
    univariate: pd.DataFrame
    written_out: Mapping[str, int] = field(default_factory=dict)  # term to note number


@dataclass(frozen=True, eq=False)
class Outline:
    """The design in a few facts."""

    formula: str
    factors: pd.DataFrame
    rows: int
    cells: int
    cell_rows: tuple[int, int]
    balanced: bool
    restricted: bool


def fit_document(
    outline: Outline,
    tests: PairedTables,
    against_residual: PairedTables | None,
    components: pd.DataFrame,
    notes: list[str],
) -> Document:
    """Lay out a fit: the design, the paired tables, and the numbers behind them."""
    tables = [_paired("P-values", tests)]
    if against_residual:
        meaning = (
            "Here a term's null hypothesis is that it has no effect and that every "
            "random term containing it is zero too, so a small p-value may be due to "
            "those terms alone."
        )
        title = "P-values against the residual, as in the paper"
        tables.append(_paired(title, against_residual, meaning))
    if "se" in tests.multivariate:
        errors = tests.multivariate["se"].map(lambda se: fraction(se, ".1e"))
        title = "Monte Carlo standard errors of the p-values"
        tables.append(Table(title, ["", *_terms(errors)], _by_label(errors)))
    tables += [_statistics(tests.multivariate), _f_tests(tests.univariate)]
    tables.append(_variances(components))
    return Document("MANOVA with random effects", _facts(outline), tables, notes)


def _facts(outline: Outline) -> list[tuple[str, str]]:
    facts = [("Formula", outline.formula)]
    for fixed, label in ((False, "Random"), (True, "Fixed")):
        factors = outline.factors[outline.factors["fixed"] == fixed]
        described = [
            f"{f.Index} ({span(f.fewest, f.most)} levels"
            f"{f' in each {f.within}' if f.within else ''})"
            for f in factors.itertuples()
        ]
        if described:
            facts.append((label, ", ".join(described)))
    size = span(*outline.cell_rows)
    facts.append(
        (
            "Data",
            f"{outline.rows:,} rows in {outline.cells:,} cells, {size} "
            f"{'row' if size == '1' else 'rows'} a cell, "
            f"{'balanced' if outline.balanced else 'unbalanced'}",
        )
    )
    if outline.factors["fixed"].nunique() == 2:
        kind = "restricted" if outline.restricted else "unrestricted"
        facts.append(("Model", f"mixed, {kind}"))
    return facts


def _terms(table: pd.DataFrame | pd.Series) -> list[str]:
    return list(table.index.unique(0))


def _by_label(cells: pd.Series) -> list[list[str]]:
    """Turn text indexed by (term, label) into a row a label, with a column a term."""
    labels = list(cells.index.unique(1))
    grid = cells.to_numpy().reshape(-1, len(labels))
    return [[label, *column] for label, column in zip(labels, grid.T, strict=True)]


def _paired(title: str, tests: PairedTables, meaning: str = "") -> Table:
    errors = tests.univariate["error_term"].groupby(level=0, sort=False).first()
    for term, note in tests.written_out.items():
        if len(errors[term]) > _LONGEST_SUM:
            errors[term] = f"see note {note}"
    rows = [["Error term", *(error or "n/a" for error in errors)]]
    methods: set[str] = set()
    for heading, table in (
        ("Multivariate", tests.multivariate),
        ("Univariate F", tests.univariate),
    ):
        cells = [
            pvalue(*pair) for pair in zip(table["pvalue"], table["method"], strict=True)
        ]
        rows += [[heading], *_by_label(pd.Series(cells, table.index))]
        methods.update(table["method"])
    if methods == {"exact"}:
        legend = "" if meaning else "All are exact."
    else:
        keys = {
            "montecarlo": "Multivariate ones are simulated.",
            "approximate": "~ marks an approximate test.",
            "unavailable": "n/a is unavailable; see the notes.",
            "exact": "The rest are exact.",
        }
        legend = " ".join(text for method, text in keys.items() if method in methods)
    caption = f"{meaning} {legend}".strip()
    return Table(title, ["", *_terms(tests.univariate)], rows, caption=caption)


def _statistics(table: pd.DataFrame) -> Table:
    names = list(table.index.unique(1))
    rows = []
    for term in _terms(table):
        part = table.loc[term]
        dfs = (degrees(part[side].iloc[0]) for side in ("df_num", "df_den"))
        rows.append([term, *dfs, *map(number, part["value"])])
    names = [name.replace("_", " ") for name in names]
    return Table("Multivariate statistics", ["", "df", "error df", *names], rows)


def _grouped(rows: list[list[str]]) -> list[list[str]]:
    """Name each term once, in its first row."""
    previous = [None, *(row[0] for row in rows)]
    return [
        ["" if row[0] == before else row[0], *row[1:]]
        for row, before in zip(rows, previous, strict=False)
    ]


def _f_tests(table: pd.DataFrame) -> Table:
    rows = [
        [
            *row.Index,
            number(row.sum_sq),
            number(row.F),
            degrees(row.df_num),
            degrees(row.df_den),
            fraction(row.partial_eta_sq, ".3f"),
        ]
        for row in table.itertuples()
    ]
    header = ["", "", "sum of squares", "F", "df", "error df", "partial eta sq"]
    return Table("Univariate statistics", header, _grouped(rows), stubs=2)


def _variances(table: pd.DataFrame) -> Table:
    rows = []
    for term in _terms(table):
        pairs = table.loc[term, ["variance", "share"]].to_numpy()
        cells = (text for v, s in pairs for text in (number(v), fraction(s, ".1%")))
        rows.append([term, *cells])
    header = [
        text for response in table.index.unique(1) for text in (response, "share")
    ]
    title = "Variance components (moment estimates)"
    return Table(title, ["", *header], rows, together=2)


def components_document(
    method: str,
    alpha: float,
    table: pd.DataFrame,
    correlations: Mapping[str, pd.DataFrame],
    notes: list[str],
) -> Document:
    """Lay out the variances with their intervals, then the correlations."""
    rows = [
        [
            *row.Index,
            number(row.variance),
            fraction(row.share, ".1%"),
            number(row.ci_lower),
            number(row.ci_upper),
        ]
        for row in table.itertuples()
    ]
    header = ["", "", "variance", "share", "lower", "upper"]
    tables = [Table("Variances", header, _grouped(rows), stubs=2)]
    responses = list(table.index.unique(1))
    if 1 < len(responses) <= _MOST_CORRELATED:
        rows = [
            [
                term,
                name,
                *(fraction(r, ".3f") for r in values[:i]),
                *[""] * (len(values) - 1 - i),
            ]
            for term, matrix in correlations.items()
            for i, (name, values) in enumerate(
                zip(responses, matrix.to_numpy(), strict=True)
            )
            if i
        ]
        tables.append(
            Table("Correlations", ["", "", *responses[:-1]], _grouped(rows), 2)
        )
    facts = [
        ("Estimates", "REML" if method == "reml" else "method of moments"),
        (
            "Intervals",
            f"{100 * (1 - alpha):g}%, modified large-sample, cut off at zero",
        ),
    ]
    return Document("Covariance components", facts, tables, notes)


def diagnostics_document(table: pd.DataFrame, rows: int, notes: list[str]) -> Document:
    """Lay out the checks of the residuals."""
    lines = [
        [
            row.Index.replace("_", " "),
            row.statistic,
            number(row.value),
            number(row.expected),
            pvalue(row.pvalue),
        ]
        for row in table.itertuples()
    ]
    checks = Table(
        "Checks", ["", "statistic", "value", "expected", "p-value"], lines, 2
    )
    return Document("Residual diagnostics", [("Rows", f"{rows:,}")], [checks], notes)
