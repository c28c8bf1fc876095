"""A recipe's streams as the compiled filter takes them: one list of reports, and what each expects of a particle."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.arrays import Floats, Integers, Values
from pipeline.fitting.density.likelihood import NO_OVERDISPERSION
from pipeline.fitting.density.observation import Predictor, just_before
from pipeline.fitting.density.problem import Terms
from pipeline.fitting.particle.layout import NOISE_CODES, Reports, Settings
from pipeline.formula.expression import TIME, name
from pipeline.recipe.noise import NOISES
from pipeline.recipe.stream import Stream
from pipeline.solver.codegen import write_code
from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.stochastic.layout import NONE, Timetable
from pipeline.solver.schedule import Forcing


class ReportList:
    """The timetable's records must be the predictor's times.

    Attributes:
        order: For each place in the list, the report's place among the streams' own, laid end to end.
    """

    def __init__(self, predictor: Predictor, timetable: Timetable) -> None:
        self._predictor, recipe = predictor, predictor.recipe
        streams, model = recipe.streams, recipe.model
        ends = [predictor.index(stream.end) for stream in streams]
        records = np.unique(np.concatenate(ends))
        self.order = np.argsort(np.concatenate(ends), kind="stable")
        groups = [np.searchsorted(records, own) for own in ends]

        levels = [stream for stream in streams if not stream.flows]
        formulas = [name(stream.formula("state")) * name(stream.formula("fraction")) for stream in levels]
        code = write_code(model, model.expand(formulas), [TIME], LANES)
        self._level_inputs = model.evaluator(code.inputs, recipe.priors)
        self.level_count, self.level_rows = len(levels), 1 + len(model.compartments) + len(code.inputs)
        self.level_rows += 2 * len(model.forcings)

        self.slot_count, self._shares = 0, {}
        slots, entries = [], [np.empty((3, 0), np.intp)]
        for i, (stream, reporter) in enumerate(zip(streams, predictor.reporters, strict=True)):
            slots.append(np.full(stream.end.size, NONE))
            if stream.flows:
                periods, cells, self._shares[i] = reporter.terms()
                width = _most_open(groups[i], periods, np.searchsorted(records, cells))
                slots[i] = self.slot_count + np.arange(stream.end.size) % width
                self.slot_count += width
                rows = np.full(cells.size, len(model.compartments) + reporter.counter)
                entries.append(np.array([cells, rows, slots[i][periods]]))
        self._entry_order = np.argsort(np.concatenate(entries, axis=1)[0], kind="stable")
        cells, rows, entry_slots = np.ascontiguousarray(np.concatenate(entries, axis=1)[:, self._entry_order], np.intp)

        when = just_before(predictor.times[records])
        self.reports = Reports(
            stops=np.flatnonzero(timetable.records != NONE)[records],
            level_times=when,
            level_pieces=np.searchsorted(timetable.piece_starts, when, side="right") - 1,
            first_report=np.searchsorted(np.sort(np.concatenate(groups)), np.arange(records.size + 1)),
            first_entry=np.append(0, np.searchsorted(cells, records, side="right")),
            noises=self._listed([NOISE_CODES[stream.noise_name] for stream in streams]),
            observed=self._listed([stream.observed.astype(float) for stream in streams]),
            trials=self._listed([stream.trials_at(stream.end)[:, 0].astype(float) for stream in streams]),
            offsets=self._listed([stream.total_before if stream.totals else 0.0 for stream in streams]),
            slots=self._listed(slots),
            levels=self._listed([NONE if stream.flows else levels.index(stream) for stream in streams]),
            entry_records=cells,
            entry_rows=rows,
            entry_slots=entry_slots,
            level_code=code.compiled().address if levels else 0,
        )

    def settings(
        self, terms: Terms, values: Values, forcings: Mapping[str, Forcing], keys: Any, budgets: Floats
    ) -> Settings:
        count, predictor = keys.size, self._predictor
        due = np.ones((predictor.times.size, count))
        weights = [
            shares @ predictor.reporters[i].reported(due, terms.draws, values, forcings)
            for i, shares in self._shares.items()
        ]
        gains, scales, centres = [], [], []
        for stream, scale in zip(terms.streams, terms.scale, strict=True):
            gain = np.broadcast_to(stream.trials_at(stream.end), (stream.end.size, count))
            if (late := stream.completeness) is not None:
                gain = late.so_far(gain, scale, terms.draws[stream.delay_errors_name])[0]
            noise = stream.noise_so_far
            gains.append(gain)
            scales.append(np.broadcast_to(NO_OVERDISPERSION if noise is NOISES["poisson"] else scale, gain.shape))
            centres.append(np.broadcast_to(noise.centre(stream.observed[:, None], scale), gain.shape))
        gain, scale, centre = (
            np.ascontiguousarray(np.concatenate(part)[self.order].T, float) for part in (gains, scales, centres)
        )
        entries = np.ascontiguousarray(np.concatenate([np.empty((0, count)), *weights])[self._entry_order].T)
        return Settings(entries, gain, scale, centre, self._level_inputs.stacked(values, (count,)), keys, budgets)

    def by_stream(self, listed: Floats) -> list[Floats]:
        """`[period, draw]` for each stream, from `[draw, report]`."""
        sizes = np.cumsum([stream.end.size for stream in self._predictor.recipe.streams])
        return np.split(listed.T[np.argsort(self.order)], sizes[:-1])

    def source(self, report: int) -> tuple[Stream, int]:
        """The stream and the period of a place in the list."""
        streams = self._predictor.recipe.streams
        return [(stream, row) for stream in streams for row in range(stream.end.size)][self.order[report]]

    def _listed(self, by_stream: Sequence[Any]) -> Any:
        """Each stream has one value, or one for each period."""
        streams = self._predictor.recipe.streams
        return np.concatenate([np.broadcast_to(x, s.end.shape) for s, x in zip(streams, by_stream, strict=True)])[
            self.order
        ]


def _most_open(groups: Integers, periods: Integers, entry_groups: Integers) -> int:
    """How many of a stream's reports are ever being gathered at once. `groups` are those in which they are made."""
    return int((periods - np.searchsorted(groups, entry_groups)).max(initial=0)) + 1
