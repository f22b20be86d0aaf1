"""The one path from a table to checked, complete rows and their moments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .._text import listing, quote
from ._columns import Labels, as_labels, missing_numbers
from ._expressions import bind, evaluate_factor, evaluate_response
from ._formula import Formula, Variable
from ._frames import has_column
from ._grouping import Partition
from ._moments import CellMoments, group_rows, reduce_rows


@dataclass(frozen=True)
class Dropped:
    """How many rows were left out, and which variables they lacked."""

    rows: int = 0
    by_variable: Counter[Any] = field(default_factory=Counter)
    measured: int = 0  # rows with every response, dropped for want of a label

    def __add__(self, other: Dropped) -> Dropped:
        return Dropped(
            self.rows + other.rows,
            self.by_variable + other.by_variable,
            self.measured + other.measured,
        )


@dataclass(frozen=True, eq=False)
class Columns:
    """The complete rows of the variables. ``kept`` is None if all rows are."""

    factors: list[Labels]
    responses: list[pd.Series]
    kept: np.ndarray | None
    dropped: Dropped


@dataclass(frozen=True, eq=False)
class Rows:
    """What residuals need. The responses share the caller's memory."""

    responses: list[pd.Series]
    cells: Partition

    def centred(self, moments: CellMoments) -> np.ndarray:
        """Give the responses less the moments' origin, one row a row."""
        columns = [values.to_numpy() for values in self.responses]
        again = reduce_rows((), self.cells, columns)
        scale = np.sqrt(np.diag(moments.within)) + np.abs(moments.means).max(axis=0)
        if not (
            np.array_equal(again.origin, moments.origin)
            and np.all(np.abs(again.means - moments.means) <= 1e-12 * scale)
            and np.allclose(np.diag(again.within), np.diag(moments.within), 1e-9, 0)
        ):
            raise InputError(
                "The data was edited in place after the model read it, so the rows "
                "no longer match the results. Build the model again."
            )
        return np.column_stack(columns) - moments.origin


@dataclass(frozen=True, eq=False)
class Sample:
    """A data set as the later stages see it."""

    moments: CellMoments
    dropped: Dropped = field(default_factory=Dropped)
    rows: Rows | None = None
    twins: tuple[str, ...] = ()  # columns whose header was repeated in the file


def read_columns(
    frame: pd.DataFrame,
    responses: Sequence[Variable],
    factors: Sequence[Variable],
    names: Mapping[str, Any],
    refusal: str | None = None,
) -> Columns:
    """Evaluate and check the variables, and set aside the incomplete rows.

    With a ``refusal``, an incomplete row is an error that ends with that advice.
    """
    bound = {v: bind(v, frame, names) for v in (*responses, *factors)}
    numbers = [evaluate_response(v, bound[v], frame) for v in responses]
    labels = [as_labels(evaluate_factor(v, bound[v], frame), v.code) for v in factors]
    gaps: dict[Any, np.ndarray] = {}
    for variable, values in zip(responses, numbers, strict=True):
        gap = missing_numbers(values.to_numpy(), variable.code)
        if gap is not None:
            gaps[variable.code] = gap
    unmeasured = np.logical_or.reduce(list(gaps.values()))
    for variable, factor in zip(factors, labels, strict=True):
        if factor.codes.min(initial=0) < 0:
            gaps[variable.code] = factor.codes < 0
    if not gaps:
        return Columns(labels, numbers, None, Dropped())
    if refusal:
        name, gap = next(iter(gaps.items()))
        raise InputError(
            f"{quote(name)} is missing at index {listing(frame.index[gap])}. {refusal}"
        )
    lost = np.logical_or.reduce(list(gaps.values()))
    return Columns(
        [replace(factor, codes=factor.codes[~lost]) for factor in labels],
        [values[~lost] for values in numbers],
        ~lost,
        Dropped(
            int(lost.sum()),
            Counter({name: int(gap.sum()) for name, gap in gaps.items()}),
            int((lost & ~unmeasured).sum()),
        ),
    )


def read_frame(
    frame: pd.DataFrame, formula: Formula, names: Mapping[str, Any], missing: str
) -> Sample:
    """Reduce a table in memory to its cell moments."""
    refusal = None if missing == "drop" else "Fill it in, or pass missing='drop'."
    columns = read_columns(frame, formula.responses, formula.factors, names, refusal)
    for variable in formula.removed:
        bind(variable, frame, names)  # `lab-id` must not pass as `lab` minus `id`
    cells = group_rows(columns.factors)
    values = [response.to_numpy() for response in columns.responses]
    return Sample(
        reduce_rows(columns.factors, cells, values),
        columns.dropped,
        Rows(columns.responses, cells),
        tuple(v.code for v in formula.variables if has_column(frame, f"{v.code}.1")),
    )
