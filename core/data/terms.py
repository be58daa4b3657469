"""From fields to model terms: dummy coding, and the checks that concern the whole design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..errors import InputError
from ..limits import MAX_LEVELS, MAX_TERMS, check_limit
from ..wording import quoted
from .columns import Rows

INTERCEPT = "const"
_NUMERIC = ("floating", "integer", "mixed-integer-float", "decimal", "empty")


def read_fields(frames: list[pd.DataFrame], rows: Rows) -> dict[str, pd.Series]:
    """Each field as numbers or, if it is categorical, as text. Rows with gaps are skipped."""
    fields: dict[str, pd.Series] = {}
    for frame in frames:
        for position, name in enumerate(frame.columns):
            if name in fields:
                raise InputError(
                    f"The field '{name}' is used twice. List each covariate once, as either "
                    "local or global."
                )
            column = frame.iloc[:, position]
            rows.check_shape(column, column, name, 1)
            if infer_dtype(column, skipna=True) in _NUMERIC:
                fields[name] = rows.measurements(column, name)
            else:
                missing = column.isna().to_numpy()
                rows.skip(missing, f"missing {name}")
                text = [None if gap else str(value) for value, gap in zip(column, missing)]
                fields[name] = pd.Series(text, dtype=object, name=name)
    return fields


@dataclass(frozen=True)
class Coding:
    """How fields became terms. Prediction applies the same coding to other data.

    Attributes:
        names, fields: each term's name, and the field that it comes from.
        levels: each categorical field's levels in alphabetical order. The first is the reference.
    """

    names: tuple[str, ...]
    fields: tuple[str, ...]
    levels: dict[str, tuple[str, ...]]

    @classmethod
    def learn(cls, fields: dict[str, pd.Series], usable: np.ndarray) -> Coding:
        """Name the terms of the (n,) `fields`, with the levels found in the `usable` rows."""
        names: list[str] = []
        sources: list[str] = []
        levels = {}
        for field, column in fields.items():
            wanted = [field]
            if column.dtype == object:
                levels[field] = _levels(field, column[usable])
                if levels[field] != ("False", "True"):
                    wanted = [f"{field}_{level}" for level in levels[field][1:]]
            for name in wanted:
                while name in names or name == INTERCEPT or (name != field and name in fields):
                    name += "_2"
                names.append(name)
                sources.append(field)
        check_limit(len(names) + 1, MAX_TERMS, "terms", "Use fewer covariates or categories.")
        return cls(tuple(names), tuple(sources), levels)

    def encode(self, fields: dict[str, pd.Series], rows: Rows) -> np.ndarray:
        """The terms of all rows, (n, terms). Rows with an unknown category are skipped."""
        columns = [np.empty((len(rows), 0))]
        for field in dict.fromkeys(self.fields):
            if field not in fields:
                raise InputError(f"The model uses the field '{field}', which is missing here.")
            column = fields[field]
            if (column.dtype == object) != (field in self.levels) and column.notna().any():
                kind = "categories" if field in self.levels else "numbers"
                raise InputError(f"'{field}' held {kind} in the fitted data, and must here too.")
            if field in self.levels:
                rows.skip(~column.isin(self.levels[field]).to_numpy(), f"unknown level of {field}")
                columns += [(column == level).to_numpy(float) for level in self.levels[field][1:]]
            else:
                columns.append(column.to_numpy(float))
        return np.column_stack(columns)

    def notes(self) -> list[str]:
        """A sentence for each categorical field, which names its reference level."""
        return [
            f"'{field}' is categorical. Its reference level is '{levels[0]}'."
            for field, levels in self.levels.items()
        ]


def _levels(field: str, column: pd.Series) -> tuple[str, ...]:
    levels = tuple(sorted(set(column)))
    if len(levels) > MAX_LEVELS or len(levels) > max(2, len(column) / 2):
        raise InputError(
            f"The text field '{field}' has {len(levels):,} different values among "
            f"{len(column):,} features ({quoted(levels, 3)}), so it looks like a name or a code. "
            f"A categorical covariate may have at most {MAX_LEVELS} levels, each shared by "
            "several features. Leave it out, or group its values."
        )
    if len(levels) < 2:
        raise InputError(f"The covariate '{field}' is constant. Leave it out.")
    return levels


def check_rank(terms: np.ndarray, fields: tuple[str, ...]) -> None:
    """Refuse constant or exactly collinear terms, naming their fields."""
    if not fields:
        return
    centred = terms - terms.mean(axis=0)
    spread = np.abs(centred).max(axis=0)
    constant = spread <= 1e-13 * np.abs(terms).max(axis=0) + 1e-300
    if constant.any():
        names = quoted(dict.fromkeys(np.array(fields)[constant]))
        raise InputError(
            f"Constant covariates cannot be told from the intercept: {names}. Leave them out."
        )
    tangled = collinear(terms, fields)
    if tangled:
        raise InputError(
            f"The covariates {quoted(tangled, MAX_TERMS)} are collinear: one follows exactly from "
            "the rest, as when shares add up to 100%. Leave one of them out."
        )


def collinear(terms: np.ndarray, owners: tuple[str, ...]) -> list[str]:
    """The owners of the columns that take part in an exact linear relation."""
    centred = terms - terms.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    gram = centred.T @ centred
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1.0))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    involved = (np.abs(vectors[:, values < 1e-9]) > 1e-3).any(axis=1)
    return list(dict.fromkeys(owner for owner, hit in zip(owners, involved) if hit))
