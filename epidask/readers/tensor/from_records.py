"""One table's counts as dense arrays: repeated keys settled, parts of a location summed."""

from collections import defaultdict

import numpy as np
import pandas as pd

from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.balance import REPEATED, YEAR_TO_DATE, Balance, sums_of
from epidask.readers.cells import cumulative_counts
from epidask.readers.cells.numbers import numbers_in
from epidask.readers.covariates.tables import beside_the_cases
from epidask.readers.formats.grid import Grid, combined, pieces
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, check_cells
from epidask.readers.questions import cannot_add
from epidask.readers.table.columns import Roles
from epidask.readers.table.layouts import Layout
from epidask.readers.table.records import Labels, Records, flagged
from epidask.readers.table.rows import parts_do_not_add, question
from epidask.readers.tensor import vintages
from epidask.readers.tensor.block import Block
from epidask.readers.tensor.revisions import History
from epidask.readers.totals import strata
from epidask.readers.totals.arithmetic import Hints
from epidask.store.schema import DENOMINATOR, SERIES
from epidask.timeaxis import infer_frequency
from epidask.wording import listed

_TARGET = ["outcome", "disease", "location"]


def merge_spellings(labels: Labels, source: str, notes: Notes) -> Labels:
    """Return the labels, of which those that differ only in how they are typed have their most
    frequent spelling.
    """
    if len(set(map(known.identity, labels.names))) == len(labels.names):
        return labels
    uses = np.bincount(labels.codes.ravel(), minlength=len(labels.names))
    chosen = {known.identity(name): name for name in labels.names}
    chosen |= {
        known.identity(labels.names[at]): labels.names[at]
        for at in np.argsort(-uses, kind="stable")[::-1]
    }
    if merged := sorted(set(labels.names) - set(chosen.values())):
        notes.add(source, f"merged with another spelling of the same name: {listed(merged, 5)}")
    position = {folded: index for index, folded in enumerate(chosen)}
    recode = np.array([position[known.identity(name)] for name in labels.names], np.int32)
    return Labels(list(chosen.values()), recode[labels.codes])


def _free_name(column: str) -> str:
    """Return a name for a part's column that does not clash with those that describe every
    series.
    """
    return column.title() if column in (*_TARGET, "target", "to_date") else column


class _Series:
    """The table's series: one for each outcome, disease, location and part that it has."""

    def __init__(self, records: Records, roles: Roles, layout: Layout, notes: Notes) -> None:
        grid = records.grid
        self.records = records
        self.roles = roles
        self.disease = merge_spellings(records.disease, grid.source, notes)
        self.location = merge_spellings(records.location, grid.source, notes)
        flags = [
            grid.column(name) for name in (layout.year_to_date_column, layout.deaths_column) if name
        ]
        # Rows that agree in these columns are of one kind, and differ only in their date.
        first, self.kind = combined(grid, [*roles.series, *(at for at in flags if at is not None)])
        self.parts = {_free_name(grid.names[at]): at for at in roles.parts}
        described = {
            "outcome": records.outcome,
            "disease": self.disease.codes,
            "location": self.location.codes,
            "to_date": flagged(grid, layout.year_to_date_column)[:, None],
        }
        by_kind = {name: each[first] if len(each) > 1 else each for name, each in described.items()}
        for name, at in self.parts.items():
            by_kind[name] = grid.texts[grid.codes[first, at]][:, None]
        shape = (first.size, max(each.shape[1] for each in by_kind.values()))
        table = pd.DataFrame(
            {name: np.broadcast_to(each, shape).ravel() for name, each in by_kind.items()}
        )
        groups = table.groupby(list(table))
        self.of_kind = groups.ngroup().to_numpy().reshape(shape)
        """(kind of row, count column): the series that a count belongs to."""
        self.table = groups.size().index.to_frame(index=False)
        self.is_own = ~np.array([*map(notes.is_lent, self.location.names)], bool)

    def sums(self, table: pd.DataFrame, series: Array) -> dict[str, float]:
        """Return the sum of each outcome, in (series, day) values that `table` describes."""
        by_series = np.sum(series, axis=1, where=~np.isnan(series)) * self.is_own[table["location"]]
        by_outcome = pd.Series(by_series).groupby(table["outcome"].to_numpy()).sum()
        return {SERIES[outcome]: float(total) for outcome, total in by_outcome.items()}

    def sums_of_rows(self) -> dict[str, float]:
        """Return the sum of each outcome in the table's rows, as they stand in the file."""
        by_series = np.zeros(len(self.table))
        for rows in pieces(len(self.kind)):
            counts = np.nan_to_num(self.records.values[rows])
            series = np.broadcast_to(self.of_kind[self.kind[rows]], counts.shape)
            by_series += np.bincount(series.ravel(), counts.ravel(), by_series.size)
        return self.sums(self.table, by_series[:, None])

    def cells(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return the row, the flat place among (series, day), and the value of each count in
        `rows`.
        """
        records = self.records
        values = records.values[rows]
        date = records.date[rows] if len(records.date) > 1 else records.date
        cell = np.broadcast_to(
            self.of_kind[self.kind[rows]] * records.dates.days.size + date, values.shape
        )
        present = ~np.isnan(values)
        return rows[np.nonzero(present)[0]], cell[present], values[present]

    def filled(self, rows: Array | None, options: ReadOptions, notes: Notes) -> Array:
        """Return the (series, day) values of `rows`, or of all rows."""
        records = self.records
        rule = "sum" if options.count_rows else options.duplicates
        dense = np.full(len(self.table) * records.dates.days.size, np.nan)
        given = 0
        chunks = list(pieces(len(records.values))) if rows is None else [rows]
        for chunk in chunks[::-1] if rule == "first" else chunks:
            _, cell, values = self.cells(np.r_[chunk])
            given += cell.size
            if rule == "sum":
                dense[cell] = np.nan_to_num(dense[cell])
                np.add.at(dense, cell, values)
            else:
                cell, at = np.unique(cell if rule == "first" else cell[::-1], return_index=True)
                dense[cell] = (values if rule == "first" else values[::-1])[at]
        count = given - int(np.count_nonzero(~np.isnan(dense)))
        if count and rule is None:
            row, cell, values = self.cells(np.arange(len(records.values)) if rows is None else rows)
            copies = (dense[cell] == values).all()
            if not copies or not (options.cumulative or "cumulative" in records.kinds.values()):
                shared = np.flatnonzero(pd.Series(cell).duplicated(keep=False))
                one, other = row[shared[cell[shared] == cell[shared[0]]][:2]]
                raise question(records.grid, self.roles, one, other, count, copies)
        if count and rule == "sum" and not records.measures[records.first_outcome].is_count:
            raise cannot_add(
                records.grid.source, records.measures[records.first_outcome], "repeated rows"
            )
        if count and not options.count_rows:
            done = "summed" if rule == "sum" else f"settled by keeping the {rule or 'last'}"
            notes.add(records.grid.source, f"{count:,} repeated keys {done}")
        return dense.reshape(len(self.table), -1)


def _without_year_to_date(
    table: pd.DataFrame, series: Array, records: Records, notes: Notes
) -> tuple[pd.DataFrame, Array]:
    to_date = table["to_date"].to_numpy(bool)
    days = records.dates.days
    table = table.drop(columns="to_date")
    if not to_date.any():
        return table, series
    frequency = records.dates.frequency or infer_frequency(days)
    groups = table.groupby(list(table))
    both = np.full((2, groups.ngroups, days.size), np.nan)
    both[to_date.astype(int), groups.ngroup()] = series
    notes.add(
        records.grid.source,
        "year-to-date rows turned into new counts; where a location's year also has rows for "
        "single periods, the kind with more reports is used",
    )
    new = cumulative_counts.from_year_to_date(both[1], days, frequency)
    return groups.size().index.to_frame(index=False), cumulative_counts.prefer_fuller_year(
        both[0], new, days, frequency
    )


def _joined_parts(
    found: _Series,
    table: pd.DataFrame,
    series: Array,
    options: ReadOptions,
    layout: Layout,
    notes: Notes,
) -> Array:
    """Return one series for each `target` of `table`: a sum of counts, or else a weighted mean."""
    records = found.records
    parts = list(found.parts)
    declared = {*layout.whole, *options.totals}
    measure = records.measures[records.first_outcome]
    if measure.is_count:
        cumulative = options.cumulative
        if cumulative is None:
            cumulative = cumulative_counts.looks_cumulative(series[None])
        notes.add(records.grid.source, f"summed over {listed(parts)}")
        if not layout.name:
            strata.blank_rows_as_wholes(table, parts, series, cumulative, notes)
        return strata.summed(table, parts, series, cumulative, declared, notes)
    if DENOMINATOR in records.measures:
        notes.add(
            records.grid.source, f"averaged over {listed(parts)}, weighted by the denominator"
        )
        return strata.weighted_means(table, parts, series, declared, notes)
    wholes = strata.wholes_alone(table, parts, series, declared)
    if wholes is None:
        raise parts_do_not_add(records.grid, found.roles, measure)
    notes.add(records.grid.source, f"only the rows for the whole of {listed(parts)} are used")
    return wholes


def _by_outcome(
    found: _Series,
    series: Array,
    options: ReadOptions,
    layout: Layout,
    notes: Notes,
    balance: Balance,
) -> tuple[dict[str, Array], Balance]:
    """Return each outcome's (disease, location, day) values, and their balance.

    `series` is used up.
    """
    records = found.records

    def sums(table: pd.DataFrame, series: Array) -> dict[str, float]:
        return found.sums(table, series) if balance.in_files else {}

    given = sums(found.table, series)
    table, series = _without_year_to_date(found.table, series, records, notes)
    new = sums(table, series)
    balance = balance.less(YEAR_TO_DATE, given, new)
    groups = table.groupby(_TARGET)
    if groups.ngroups < len(table):
        series = _joined_parts(
            found, table.assign(target=groups.ngroup()), series, options, layout, notes
        )
        table = groups.size().index.to_frame(index=False)
        why = "in parts whose whole is given, or whose running totals are carried over gaps"
        balance = balance.less(
            why
            if cumulative_counts.looks_cumulative(series[None])
            else "in parts whose whole is given",
            new,
            sums(table, series),
        )
    shape = (len(found.disease.names), len(found.location.names), series.shape[1])
    values = {}
    for outcome, rows in table.groupby("outcome"):
        if len(rows) == shape[0] * shape[1]:
            dense = series[rows.index[0] : rows.index[-1] + 1].reshape(shape)
        else:
            dense = np.full(shape, np.nan)
            dense[rows["disease"], rows["location"]] = series[rows.index[0] : rows.index[-1] + 1]
        values[SERIES[int(outcome)]] = dense
    return values, balance


def _sums_left_out(rows: Grid, grid: Grid, roles: Roles, notes: Notes) -> dict[str, float]:
    """Return the sum of each outcome in rows that were left out before they were read."""
    if not roles.counts:
        return {"cases": len(rows.codes)}
    sums: dict[str, float] = defaultdict(float)
    # A triangle's columns had other names at the time.
    counts = [
        each for each in roles.counts if rows.names[each.index :][:1] == [grid.names[each.index]]
    ]
    if not counts:
        return sums
    numbers = numbers_in(rows, [each.index for each in counts], notes.decimal)
    for at, column in enumerate(counts):
        if roles.outcome is None:
            sums[column.outcome] += np.nansum(numbers[:, at])
            continue
        labels, codes = rows.distinct(roles.outcome)
        for label, total in zip(
            labels, np.bincount(codes, np.nan_to_num(numbers[:, at])), strict=True
        ):
            sums[known.outcome_of(label) or "cases"] += total
    return sums


def _opening_balance(found: _Series, notes: Notes) -> Balance:
    """Return the balance of the table's rows, before any two are joined."""
    records = found.records
    if not all(each.is_count for each in records.measures.values()):
        return Balance()
    balance = Balance(found.sums_of_rows())
    for why, rows in notes.rows_left_out:
        sums = _sums_left_out(rows, records.grid, found.roles, notes)
        sums = {name: each for name, each in sums.items() if name in balance.in_files}
        balance = (balance + Balance(sums)).less(why, sums, {})
    notes.rows_left_out.clear()
    return balance


def _with_week_53_merged(
    values: dict[str, Array], days: Array, latest_stands: bool
) -> tuple[dict[str, Array], Array]:
    """Return the values and days with a year's leftover days joined to its last week.

    The days left over at a year's end are dated a day after its last week.
    """
    extra = np.flatnonzero(days.astype(int) % 7 != np.bincount(days.astype(int) % 7).argmax())
    days = days.copy()
    days[extra] -= np.timedelta64(1, "D")
    extra = extra[(extra > 0) & (days[extra] == days[extra - 1])]
    for each in values.values():
        week = each[..., extra - 1]
        rest = each[..., extra]
        each[..., extra - 1] = np.where(
            np.isnan(week + rest), np.fmax(week, rest), rest if latest_stands else week + rest
        )
    return {name: np.delete(each, extra, -1) for name, each in values.items()}, np.delete(
        days, extra
    )


def to_block(
    records: Records, roles: Roles, options: ReadOptions, layout: Layout, hints: Hints, notes: Notes
) -> Block:
    found = _Series(records, roles, layout, notes)
    days = records.dates.days
    source = records.grid.source
    check_cells(
        max(len(found.disease.names) * len(found.location.names), len(found.table)) * days.size,
        source,
    )
    history = History()
    balance = _opening_balance(found, notes)
    labels = found.disease.names, found.location.names
    if records.published is None:
        series = found.filled(None, options, notes)
    else:
        series, history = vintages.replayed(
            records,
            labels,
            reported_in=lambda rows: found.filled(rows, options, notes),
            by_outcome=lambda each: _by_outcome(found, each, options, layout, Notes(), Balance())[
                0
            ],
        )
        notes.add(
            source,
            f"{len(history.vintages)} vintages: the latest values are kept, with a record of "
            "revisions",
        )
    if records.published is not None and not records.adds_up:
        balance = balance.less(
            "that later vintages replace", found.sums_of_rows(), found.sums(found.table, series)
        )
    elif not options.count_rows and options.duplicates != "sum":
        balance = balance.less(REPEATED, found.sums_of_rows(), found.sums(found.table, series))
    values, balance = _by_outcome(found, series, options, layout, notes, balance)
    if records.dates.leftover_weeks:
        first = records.first_outcome
        latest_stands = (
            options.cumulative
            or not records.measures[first].is_count
            or cumulative_counts.looks_cumulative(values[first])
        )
        before = sums_of({name: each[:, found.is_own] for name, each in values.items()})
        values, days = _with_week_53_merged(values, days, latest_stands)
        if latest_stands:
            after = sums_of({name: each[:, found.is_own] for name, each in values.items()})
            balance = balance.less("in running totals before a week 53", before, after)
        notes.doubt(
            source, "a week 0, or a week 53 that its year lacks, is joined to the week before it"
        )
    wholes = {*layout.whole, *options.totals, *notes.settled.get("totals", ())}
    keys = {"disease": found.disease, "location": found.location}
    notes.covariates += beside_the_cases(records, roles, keys, options, wholes, notes)
    return Block(
        source=source,
        diseases=found.disease.names,
        locations=found.location.names,
        days=days,
        frequency=records.dates.frequency,
        values=values,
        kinds=records.kinds,
        measures=records.measures,
        options=options,
        totals=layout.totals,
        hints=hints,
        history=history,
        balance=balance,
    )
