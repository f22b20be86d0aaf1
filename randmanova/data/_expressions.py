"""Evaluate the variables of a formula, such as ``np.log(y)``, on a table."""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment

from .._errors import InputError
from .._text import listing, quote
from ._columns import as_numbers
from ._formula import Formula, Variable
from ._frames import column, has_column, missing_column

_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_DEFAULTS = {**vars(builtins), **_PATSY, "np": np, "pd": pd}
_HANDLES_GAPS = re.compile("fillna|[bf]fill|(is|not)(na|nan|null)|nan_to_num")


def capture_names(formula: Formula, depth: int) -> dict[str, Any]:
    """Take the names that the formula uses from the code ``depth`` calls up.

    Only these are kept, so that they can travel to Dask's workers.
    """
    caller = EvalEnvironment.capture(depth + 1).namespace
    names = {name for v in formula.variables for name in called_names(v)}
    missing = object()
    found = {name: caller.get(name, missing) for name in names}
    return {name: value for name, value in found.items() if value is not missing}


def called_names(variable: Variable) -> set[str]:
    """List every name and attribute in a variable's code; none for a plain one."""
    tree = _parse(variable)
    if tree is None or isinstance(tree.body, ast.Name):
        return set()
    nodes = [n for n in ast.walk(tree) if isinstance(n, ast.Name | ast.Attribute)]
    return {n.id if isinstance(n, ast.Name) else n.attr for n in nodes}


def _parse(variable: Variable) -> ast.Expression | None:
    try:
        return None if variable.quoted else ast.parse(variable.code, mode="eval")
    except (SyntaxError, ValueError):
        return None


@dataclass(frozen=True)
class Bound:
    """A variable tied to a table: the columns it reads, and how to compute it."""

    columns: tuple[Any, ...]
    compute: Callable[..., Any] | None  # None for a plain column


class _ColumnsToArguments(ast.NodeTransformer):
    """Turn each mention of a column into an argument of the expression.

    A name that is called is never a column, so ``C(A) * C`` and ``I(I + 1)`` work.
    """

    def __init__(
        self, frame: pd.DataFrame, scope: Mapping[str, Any], local: set[str]
    ) -> None:
        self.frame, self.scope, self.local = frame, scope, local
        self.arguments: dict[Any, str] = {}

    def argument(self, name: Any) -> ast.Name:
        column(self.frame, name)
        slot = self.arguments.setdefault(name, f"_column{len(self.arguments)}")
        return ast.Name(slot, ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.local:
            return node
        if has_column(self.frame, node.id) or node.id not in self.scope:
            return self.argument(node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        name, first = node.func.id, node.args[0] if node.args else None
        if name == "Q" and isinstance(first, ast.Constant):
            return self.argument(first.value)
        if name in ("C", "I") and first is not None:
            return self.visit(first)
        if name not in self.scope and has_column(self.frame, name):
            raise InputError(
                f"For {name} nested in A, write A / {name}, not {name}(A)."
            )
        if name not in self.scope:
            advice = f"Write np.{name}." if hasattr(np, name) else "Define it first."
            raise InputError(f"Unknown function {name!r} in the formula. {advice}")
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


def _local_names(tree: ast.AST) -> set[str]:
    """List the names that lambdas and comprehensions bind."""
    nodes = list(ast.walk(tree))
    stored = (
        n for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    )
    return {n.id for n in stored} | {n.arg for n in nodes if isinstance(n, ast.arg)}


def bind(variable: Variable, frame: pd.DataFrame, names: Mapping[str, Any]) -> Bound:
    """Find the columns that a variable reads."""
    if has_column(frame, variable.code):
        return Bound((variable.code,), None)
    tree = _parse(variable)
    if tree is None and not variable.quoted and "(" in variable.code:
        raise InputError(
            f"{quote(variable.code)} is neither a column nor an expression. Inside a "
            'call, quote a name that has spaces or is a keyword: np.log(Q("yield")).'
        )
    if tree is None or isinstance(tree.body, ast.Name):
        raise missing_column(frame, variable.code)
    bitwise = isinstance(
        getattr(tree.body, "op", None), ast.BitOr | ast.BitAnd | ast.BitXor
    )
    if bitwise and variable.name == variable.code:
        raise InputError(
            f"{quote(variable.code)} would be bitwise arithmetic. Cross factors as "
            f"A * B and nest them as A / B; for arithmetic, write I({variable.code})."
        )
    scope = {**_DEFAULTS, **names}
    rewriter = _ColumnsToArguments(frame, scope, _local_names(tree))
    body = ast.unparse(rewriter.visit(tree))
    if not rewriter.arguments:
        raise missing_column(frame, variable.code)

    def compute(*columns: pd.Series) -> Any:
        slots = dict(zip(rewriter.arguments.values(), columns, strict=True))
        return EvalEnvironment([slots, scope]).eval(body)

    return Bound(tuple(rewriter.arguments), compute)


def evaluate_factor(variable: Variable, bound: Bound, frame: pd.DataFrame) -> pd.Series:
    """Give a factor's label for each row."""
    inputs = [column(frame, name) for name in bound.columns]
    return (
        inputs[0] if bound.compute is None else _on_known_rows(variable, bound, inputs)
    )


def evaluate_response(
    variable: Variable, bound: Bound, frame: pd.DataFrame
) -> pd.Series:
    """Give a response's value for each row, as numbers; NaN where it is missing."""
    if bound.compute is None:
        return as_numbers(column(frame, bound.columns[0]), variable.code)
    inputs = [_operand(column(frame, name), name) for name in bound.columns]
    values = as_numbers(_on_known_rows(variable, bound, inputs), variable.name)
    undefined = values.isna().to_numpy() & _known(inputs)
    if undefined.any():
        raise InputError(
            f"{variable.name} is undefined where {quote(bound.columns[0])} is "
            f"{listing(inputs[0][undefined].unique())}. Choose another transformation, "
            "or remove those rows first."
        )
    return values


def _known(inputs: list[pd.Series]) -> np.ndarray:
    return np.logical_and.reduce([values.notna().to_numpy() for values in inputs])


def _on_known_rows(
    variable: Variable, bound: Bound, inputs: list[pd.Series]
) -> pd.Series:
    """Evaluate an expression, which is missing wherever a column of it is.

    Otherwise `age > 35` would be False for an unknown age, and one gap would turn all
    of center(y) into NaN. An expression that deals with gaps itself gets every row.
    """
    known = _known(inputs)
    if known.all() or any(map(_HANDLES_GAPS.fullmatch, called_names(variable))):
        return _run(variable, bound, inputs)
    result = _run(variable, bound, [values[known] for values in inputs])
    spread = result.set_axis(np.flatnonzero(known)).reindex(range(len(known)))
    return spread.set_axis(inputs[0].index)


def _operand(values: pd.Series, name: Any) -> pd.Series:
    """Make arithmetic safe: small integers wrap, booleans saturate, text joins."""
    if values.dtype.kind in "mM":
        return values
    try:
        return as_numbers(values, name).astype(float)
    except InputError:
        # Labels may be compared, as in np.where(unit == "kg", ...). Numbers with
        # stray text among them are a fault in the column.
        if values.astype(str).str.match(r"\s*[-+<>]?[.,]?\d").any():
            raise
        return values


def _run(variable: Variable, bound: Bound, inputs: list[pd.Series]) -> pd.Series:
    assert bound.compute is not None
    index = inputs[0].index
    try:
        with np.errstate(all="ignore"):
            # Copies, since the caller's function might write to its argument.
            result = bound.compute(*(values.copy() for values in inputs))
    except Exception as error:
        raise InputError(
            f"{variable.name} cannot be computed: {type(error).__name__}: {error}"
        ) from error
    if isinstance(result, pd.Series) and not result.index.equals(index):
        raise InputError(
            f"{variable.name} gives other rows than the data has. Add it to the data "
            "as a column."
        )
    if np.shape(result) != (len(index),):
        raise InputError(
            f"{variable.name} must give one value a row, but has shape "
            f"{np.shape(result)}. Write each response or factor on its own."
        )
    return result if isinstance(result, pd.Series) else pd.Series(result, index)
