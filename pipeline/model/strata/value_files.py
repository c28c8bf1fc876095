"""Read a parameter's values by group from a table: a grid, as a matrix is saved, or a row for each value."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError, listed, quote, suggest
from pipeline.model.strata.groups import MET, Axes, Strata, stratum_of
from pipeline.model.strata.labels import ages_of, match_group
from pipeline.model.strata.values import match_labels, some_labels
from pipeline.series.cells.numbers import is_number, read_numbers
from pipeline.series.options import ReadOptions
from pipeline.series.table.file_formats import texts

# How the two columns of a matrix are headed when it has a row for each entry. The synthetic matrices have "cotactee".
_HAS_CONTACTS = re.compile(r"contactor|participant|respondent|^part|^from|^row")
_IS_MET = re.compile(r"con?tactee|^contact(?!or)|^cnt|^to\b|^to_|^col")
# What R, pandas and spreadsheets write where rows or columns have no names: V1, X1, or a bare count.
_COUNTER = re.compile(r"(?:v|x|\.\.\.|column ?|\[,?)?(\d+)(?:,?\])?", re.IGNORECASE)

# The delimiter is the one that most of so many lines hold.
LINES_SAMPLED = 20

Rows = list[list[str]]


@dataclass(frozen=True)
class ValueFile:
    """`where` keeps only the rows with these cells, and `place` is the key that names the file."""

    path: Path
    column: str | None
    sheet: str | None
    where: Mapping[str, str]
    decimal: str | None
    place: str

    def read(self, axes: Axes, strata: Strata) -> tuple[Floats, str]:
        """An array with an axis for each of `axes`, and how it was read."""
        try:
            rows, usual = self._rows()
            table = _Table(str(self.path), rows, self.decimal, usual, axes, strata)
            if self.where:
                table = table.kept(self.where)
            if len(axes) == 2 and self.column is None and not table.has_label_columns:
                return table.grid()
            return table.by_rows(self.column)
        except InputError as fault:
            raise InputError(f"{self.place}: {fault}") from None

    def _rows(self) -> tuple[Rows, str]:
        if not self.path.is_file():
            raise InputError(f"there is no file {quote(self.path, 200)}. Paths are relative to the model file.")
        return read_rows(self.path, self.sheet)


def read_rows(path: Path, sheet: str | None = None) -> tuple[Rows, str]:
    """The cells of a small table, and the decimal mark that goes with its delimiter."""
    sheets = texts(path, ReadOptions(sheet=sheet))
    if len(sheets) != 1:
        raise InputError(f"{path} has the sheets {some_labels([s.title for s in sheets])}. Choose with `sheet`.")
    lines = [line for line in sheets[0].data.decode(errors="replace").splitlines() if not line.startswith("#")]
    bare = [re.sub(r'"[^"]*"', "", line) for line in lines[:LINES_SAMPLED] if line.strip()]
    delimiter = next((sign for sign in ";\t," if 2 * sum(sign in line for line in bare) > len(bare)), " ")
    try:
        reader = csv.reader(
            io.StringIO("\n".join(map(str.strip, lines) if delimiter == " " else lines)),
            delimiter=delimiter,
            skipinitialspace=True,
        )
        rows = [[cell.strip() for cell in row] for row in reader]
    except csv.Error:
        raise InputError(f"{path} is not a table. Save it as CSV or xlsx.") from None
    rows = [row for row in rows if any(row)]
    if not rows:
        raise InputError(f"{path} is empty. Give it its values.")
    width = max(i + 1 for row in rows for i, cell in enumerate(row) if cell)
    # A title stands alone in its row.
    while width > 1 and rows[1:] and not any(rows[0][1:]):
        del rows[0]
    # R's write.table heads the columns, but not the names of the rows.
    if len(rows[0]) == width - 1:
        rows[0].insert(0, "")
    columns = [column for column in zip_longest(*rows, fillvalue="") if any(column)]
    return [list(row) for row in zip(*columns, strict=True)], "," if delimiter == ";" else "."


@dataclass(frozen=True)
class _Table:
    name: str
    rows: Rows
    # The decimal mark that was stated, and the one that goes with the delimiter.
    decimal: str | None
    usual: str
    axes: Axes
    strata: Strata

    def kept(self, wanted: Mapping[str, str]) -> "_Table":
        header, *rows = self.rows
        for label, cell in wanted.items():
            i = self._column(label)
            held = dict.fromkeys(row[i] for row in rows)
            if not (rows := [row for row in rows if row[i].casefold() == cell.casefold()]):
                raise InputError(f"{self.name} has no {quote(cell)} in {quote(label)}. {suggest(cell, held)}")
        return replace(self, rows=[header, *rows])

    @property
    def has_label_columns(self) -> bool:
        """Whether it has a row for each pair of groups."""
        return (
            len(self.rows) > self.strata.size(self.axes)
            and len(self.rows[0]) > 2
            and all(map(self._holding, self.axes))
        )

    def grid(self) -> tuple[Floats, str]:
        (height, width), rows = (len(self.strata.along(axis)) for axis in self.axes), self.rows
        extra_rows, extra_columns = len(rows) - height, len(rows[0]) - width
        has_header = not all(map(is_number, rows[0])) or (
            extra_rows == 1 and self._are_labels(rows[0][extra_columns > 0 :], self.axes[1])
        )
        has_names = not all(is_number(row[0]) for row in rows[has_header:]) or (extra_columns == 1 and has_header)
        body = [row[has_names:] for row in rows[has_header:]]
        across = self._positions(rows[0][has_names:] if has_header else None, self.axes[1], "header")
        down = self._positions(
            [row[0] for row in rows[has_header:]] if has_names else None, self.axes[0], "first column"
        )
        if len(body) != height or len(body[0]) != width:
            raise InputError(
                f"{self.name} has {len(body):,} rows of {len(body[0]) if body else 0:,} values, and "
                f"{' by '.join(map(stratum_of, self.axes))} needs {height:,} of {width:,}. Give one for each pair."
            )
        how = "by their labels"
        if down is None and across is None:
            how = "in the order of [strata], since it has no labels"
        elif down is None or across is None:
            # A matrix with labels on one side has its groups in the same order on the other.
            is_matrix, labelled = self.axes[1].endswith(MET), "columns" if down is None else "rows"
            order = "that order" if is_matrix else "the order of [strata]"
            how = f"by the labels of its {labelled}, and in {order} otherwise"
            if is_matrix:
                down = across = down or across
        cells = [body[i][j] for i in down or range(height) for j in across or range(width)]
        return self._numbers(cells).reshape(height, width), how

    def by_rows(self, column: str | None) -> tuple[Floats, str]:
        shape = [len(self.strata.along(axis)) for axis in self.axes]
        if (
            len(self.axes) == 1
            and len(self.rows[0]) == 1
            and len(self.rows) - shape[0] == (not is_number(self.rows[0][0]))
        ):
            cells = [row[0] for row in self.rows[-shape[0] :]]
            return self._numbers(cells), "in the order of [strata], since it has no labels"
        header, *rows = self.rows
        values = None if column is None else self._column(column)
        keys, how = self._label_columns(values)
        if values is None:
            others = [i for i in range(len(header)) if i not in keys and header[i] and rows and is_number(rows[0][i])]
            if len(others) != 1:
                choices = f"Choose from {some_labels(header)}" if others else "Add one"
                raise InputError(
                    f"{self.name} has {len(others)} columns of values. {choices}, and name it with `column`."
                )
            (values,) = others
        groups = []
        for axis, i in zip(self.axes, keys, strict=True):
            labels, own = list(dict.fromkeys(row[i] for row in rows)), self.strata.along(axis)
            # A list of places may hold more than the model has, but an age or a contact that is left out is a fault.
            spare = len(self.axes) == 1 and not any(map(ages_of, labels))
            positions = match_labels(
                labels, own, stratum_of(axis), f"{self.name}, column {quote(header[i])}", spare=spare
            )
            groups.append({labels[position]: k for k, position in enumerate(positions)})
            if len(labels) > len(own):
                how += f", leaving out {some_labels([label for label in labels if label not in groups[-1]])}"
        cells_at: dict[tuple[int, ...], str] = {}
        for row in rows:
            if all(row[i] in own for i, own in zip(keys, groups, strict=True)):
                at = tuple(own[row[i]] for i, own in zip(keys, groups, strict=True))
                if at in cells_at:
                    raise InputError(
                        f"{self.name} has several rows for {self._group(at)}. Keep one, or choose among them with "
                        '`where`, as in where = { setting = "all" }.'
                    )
                cells_at[at] = row[values]
        return self._numbers([cells_at.get(at, "") for at in np.ndindex(*shape)]).reshape(shape), how

    def _label_columns(self, values: int | None) -> tuple[list[int], str]:
        """For each axis, the column that holds the most of its groups."""
        header, keys = self.rows[0], list[int]()
        for axis in self.axes:
            if not (fitting := [i for i in self._holding(axis, share=0) if i not in keys and i != values]):
                raise InputError(
                    f"{self.name} has no column with the groups of {stratum_of(axis)} "
                    f"({some_labels(self.strata.along(axis))}). Add one below a header, or spell the groups alike."
                )
            keys.append(fitting[0])
        how = "by their labels"
        for second, axis in enumerate(self.axes):
            if axis.endswith(MET):
                first = self.axes.index(stratum_of(axis))
                left, right = (header[keys[i]].casefold() for i in (first, second))
                if _HAS_CONTACTS.search(right) or (_IS_MET.search(left) and not _IS_MET.search(right)):
                    keys[first], keys[second] = keys[second], keys[first]
                how += f", with {quote(header[keys[first]])} as its rows"
        return keys, how

    def _holding(self, axis: str, share: float = 0.5) -> list[int]:
        """The columns in which over this share of the cells are groups of an axis, the best first."""
        groups, shares = self.strata.along(axis), {}
        for i, (title, *cells) in enumerate(zip(*self.rows, strict=True)):
            distinct = set(cells)
            matched = {group for cell in distinct if (group := match_group(cell, groups))}
            if len(matched) > share * len(distinct):
                shares[i] = title.casefold() != stratum_of(axis).casefold(), -len(matched), len(distinct)
        return sorted(shares, key=shares.__getitem__)

    def _are_labels(self, numbers: Sequence[str], axis: str) -> bool:
        return _are_counters(numbers) or any(
            match_group(cell, self.strata.along(axis)) for cell in numbers if cell.isdecimal()
        )

    def _positions(self, labels: Sequence[str] | None, axis: str, side: str) -> list[int] | None:
        """None for a side without labels, or with mere counters."""
        groups = self.strata.along(axis)
        if labels is None or not any(labels):
            return None
        if _are_counters(labels) and not all(match_group(label, groups) for label in labels):
            return None
        return match_labels(labels, groups, stratum_of(axis), f"{self.name}, in its {side}")

    def _column(self, label: str) -> int:
        titles = [title.casefold() for title in self.rows[0]]
        if label.casefold() not in titles:
            raise InputError(f"{self.name} has no column {quote(label)}. {suggest(label, self.rows[0])}")
        return titles.index(label.casefold())

    def _group(self, at: Sequence[int]) -> str:
        return listed([quote(self.strata.along(axis)[k]) for axis, k in zip(self.axes, at, strict=True)])

    def _numbers(self, cells: list[str]) -> Floats:
        """The cells are in the order of the groups."""
        order = list(np.ndindex(*(len(self.strata.along(axis)) for axis in self.axes)))
        for at, cell in zip(order, cells, strict=True):
            if not is_number(cell):
                found = f"{quote(cell)}, which is no number," if cell else "no value"
                raise InputError(f"{self.name} has {found} for {self._group(at)}. Give a number.")
        decimal = self.decimal
        if decimal is None and any(axis.endswith(MET) for axis in self.axes):
            # Nobody has thousands of contacts, so the mark in 2.402 is a decimal one.
            decimal = "," if self.usual == "," and any("," in cell for cell in cells) else "."
        values, _ = read_numbers(
            cells, lambda i: f"{self.name}, for {self._group(order[i])}", decimal=decimal, usual=self.usual, level=True
        )
        return values


def _are_counters(labels: Sequence[str]) -> bool:
    counters = [int(found[1]) if (found := _COUNTER.fullmatch(label)) else None for label in labels]
    return counters in ([*range(len(labels))], [*range(1, len(labels) + 1)])
