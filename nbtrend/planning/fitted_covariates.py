"""A fit's covariates as a scenario's table and effects. A transform or an interaction becomes columns of its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from nbtrend._arguments import Array, first_few
from nbtrend.exceptions import DataError
from nbtrend.formulas.design import Design
from nbtrend.formulas.formula import plain_column_of
from nbtrend.planning.population import Effects, effects_within, require_complete
from nbtrend.reading.notices import warn
from nbtrend.reading.table import find_column, match_column


class _Term(NamedTuple):
    """A term's `columns` in the design, and its `variables`. It is `plain` if it is one variable as it stands."""

    columns: list[int]
    variables: list[str]
    plain: bool
    by_level: bool


def _terms(design: Design) -> list[_Term]:
    if design.formula is None:
        return [_Term([k], [name], plain=True, by_level=False) for k, name in enumerate(design.names)]
    terms = []
    for term, columns in design.info.term_slices.items():
        names = [name for factor in term.factors for name in design.formula.names_in(factor.code)]
        variables = [name for name in dict.fromkeys(names) if name in design.variables]
        plain = len(term.factors) == 1 and plain_column_of(term.factors[0].code) is not None
        by_level = plain and design.info.factor_infos[term.factors[0]].type == "categorical"
        terms.append(_Term(list(range(columns.start, columns.stop)), variables, plain, by_level))
    return terms


def covariates_of(design: Design, gamma: Array, arm_columns: list[int]) -> tuple[pd.DataFrame, dict[str, object]]:
    """Return the covariates of the fit's own subjects, and their effects."""
    frame = pd.DataFrame(index=design.variables.index)
    effects: dict[str, object] = {}
    for term in _terms(design):
        block = design.matrix[:, term.columns]
        if term.columns[0] in arm_columns or not np.ptp(block, axis=0).any():
            continue
        if term.by_level:
            name = term.variables[0]
            frame[name] = design.variables[name]
            effects[name] = dict(zip(frame[name].tolist(), (block @ gamma[term.columns]).tolist(), strict=True))
            continue
        for k in term.columns:
            name = term.variables[0] if term.plain else design.names[k]
            frame[name] = design.matrix[:, k]
            effects[name] = float(gamma[k])
    return frame, effects


def _computed(design: Design, term: _Term, subjects: pd.DataFrame) -> pd.DataFrame:
    """Return a term's columns for other subjects, with the fit's levels, centres and knots."""
    # The rest of the formula is evaluated too, so any fitted subject stands in for its variables.
    rows = design.variables.iloc[np.zeros(len(subjects), int)].set_axis(subjects.index)
    own = {name: subjects[find_column(subjects.columns, name, "table of covariates")] for name in term.variables}
    require_complete(pd.DataFrame(own))
    matrix = design.for_new(rows.assign(**own))
    return pd.DataFrame(matrix, subjects.index, design.names).iloc[:, term.columns]


def _with_term(design: Design, term: _Term, subjects: pd.DataFrame) -> pd.DataFrame:
    """Add a term's columns to a table. Those that it has already serve only if it lacks their variables."""
    names = [design.names[k] for k in term.columns]
    given = [name for name in names if name in subjects]
    if lacking := [name for name in term.variables if not match_column(subjects.columns, name)]:
        if given == names:
            return subjects
        raise DataError(f"The fit's formula needs {first_few(map(repr, lacking))}. Add that to `covariates`.")
    computed = _computed(design, term, subjects)
    if stale := [name for name in given if not np.allclose(subjects[name], computed[name])]:
        warn(
            f"In `covariates`, {first_few(map(repr, stale))} is not what the fit's formula makes of "
            f"{first_few(term.variables)}, and is computed anew. Leave out whichever is out of date."
        )
    return subjects.assign(**computed)


def for_other_subjects(design: Design, effects: Effects, subjects: pd.DataFrame) -> tuple[pd.DataFrame, Effects]:
    """Return a user's table with the columns of the fit's transforms, and the fitted effects that apply to it."""
    for term in _terms(design):
        if not term.plain and design.names[term.columns[0]] in effects:
            subjects = _with_term(design, term, subjects)
    return subjects, effects_within(subjects, effects)
