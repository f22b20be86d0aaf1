"""The NHANES data of the R package, and the moments of the paper's sample."""

from __future__ import annotations

import json
import os
import warnings
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from .._errors import InputError, import_extra

_URL = "https://raw.githubusercontent.com/cran/NHANES/2.1.0/data/NHANES.rda"
_SHA256 = "a553613f1affafdfb3f903f1924643a4b4c59ed7ca8a95ca828f8d118391ee3b"


def load_nhanes(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """Load the 10,000 survey records of the R package NHANES.

    Needs the optional extra ``nhanes``. To reproduce the paper's table with no
    extra and no network, use `load_nhanes_moments`.

    Parameters
    ----------
    path : str or path-like, optional
        A copy of the package's ``data/NHANES.rda``. By default, version 2.1.0 is
        downloaded once, verified by its SHA-256 hash, and kept in the user's
        cache folder.

    Returns
    -------
    DataFrame
        76 columns, with rows and factor levels in R's order. Factors are
        categoricals; whole numbers are ``int64``, or ``float64`` with NaN where
        some are missing.

    Raises
    ------
    InputError
        If `path` is not an R data file that holds the NHANES table.
    OSError
        If the download fails; the message says how to get the file.

    Notes
    -----
    The US National Center for Health Statistics ran the survey (2009-2012), and
    Randall Pruim's R package resamples it to undo the oversampling of some groups.
    A person, identified by ``ID``, can thus fill several rows: the table is meant
    for teaching, and its rows are not independent.

    Examples
    --------
    >>> from randmanova.datasets import load_nhanes
    >>> load_nhanes("no-such-folder/NHANES.rda")
    Traceback (most recent call last):
    randmanova._errors.InputError: There is no file at ...
    >>> load_nhanes().shape  # doctest: +SKIP
    (10000, 76)
    """
    if path is not None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must name a file, not be a {type(path).__name__}.")
        path = Path(path).expanduser()
        if not path.is_file():
            raise InputError(f"There is no file at '{path}'. {_how_to_get()}")
    # Imported before the download, which would be wasted without a reader.
    rdata = import_extra("rdata", "nhanes")
    source = _download() if path is None else path
    try:
        with warnings.catch_warnings():
            # rdata warns that it reads R's tibble class as a plain data frame.
            warnings.simplefilter("ignore", UserWarning)
            table = rdata.read_rda(source)["NHANES"]
        return _with_plain_types(table)
    except PermissionError:
        raise
    except Exception as error:  # the parser has no error class of its own
        raise InputError(
            f"'{source}' is not an R data file with a table named NHANES. "
            f"{_how_to_get()}"
        ) from error


def load_nhanes_moments() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load the cell means and pooled SOP of the paper's NHANES sample.

    These are all that the tests of the paper's Table 1 need; pass them to
    ``RandomEffectsMANOVA.from_moments``.

    Returns
    -------
    cells : DataFrame
        A row for each of the 30 cells: the categoricals ``Education`` and
        ``MaritalStatus`` (which varies fastest), the means of ``BMI`` and
        ``TotChol``, and ``count``.
    within : DataFrame
        The 2x2 sum of outer products of the rows about their cell means.

    Notes
    -----
    The sample is the first five rows of each cell of `load_nhanes` that have both
    responses. Its 150 rows describe 118 people, because the R package resamples.
    The survey is the work of the US National Center for Health Statistics.

    Examples
    --------
    >>> from randmanova.datasets import load_nhanes_moments
    >>> cells, within = load_nhanes_moments()
    >>> len(cells), int(cells["count"].sum())
    (30, 150)
    >>> within.to_numpy().round(2).tolist()
    [[4598.08, -70.78], [-70.78, 111.2]]
    """
    text = (files("randmanova.datasets") / "nhanes_moments.json").read_text("utf-8")
    stored = json.loads(text)
    levels, responses = stored["levels"], stored["responses"]
    cells = pd.DataFrame(stored["cells"], columns=[*levels, *responses, "count"])
    cells = cells.astype({k: pd.CategoricalDtype(v) for k, v in levels.items()})
    return cells, pd.DataFrame(stored["within"], index=responses, columns=responses)


def _how_to_get() -> str:
    return (
        f"Save {_URL} (data/NHANES.rda in the source of the R package NHANES 2.1.0) "
        "and pass its path to load_nhanes. For the paper's table alone, "
        "load_nhanes_moments() needs no file."
    )


def _cache_folder() -> Path:
    return import_extra("pooch", "nhanes").os_cache("randmanova")


def _download() -> Path:
    pooch = import_extra("pooch", "nhanes")
    try:
        cached = pooch.retrieve(
            _URL,
            known_hash=f"sha256:{_SHA256}",
            fname="NHANES.rda",
            path=_cache_folder(),
            downloader=pooch.HTTPDownloader(timeout=30),
        )
    except (OSError, ValueError) as error:  # ValueError: the hash differs
        raise OSError(
            f"Could not download NHANES.rda: {error}\n{_how_to_get()}"
        ) from error
    return Path(cached)


def _with_plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """Replace NumPy strings and nullable integers, which formulas handle badly."""
    columns = {}
    for name, column in table.reset_index(drop=True).items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            labels = [str(level) for level in column.cat.categories]
            column = column.cat.rename_categories(labels)
        elif pd.api.types.is_integer_dtype(column):
            if column.hasnans:
                column = pd.Series(column.to_numpy("float64", na_value=np.nan))
            else:
                column = column.astype("int64")
        columns[str(name)] = column
    return pd.DataFrame(columns)
