"""A stochastic simulation: the runs for each of a sweep's settings, as tables."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.cautions import Caution
from pipeline.errors import InputError
from pipeline.model.strata.structure import table_columns
from pipeline.option_names import option
from pipeline.progress import Progress
from pipeline.simulation.simulate import Simulation, imported_outputs
from pipeline.simulation.stochastic.ensemble import Ensemble, Outcomes, deterministic_outcomes, run_ensemble
from pipeline.simulation.stochastic.plan import Plan, Request, plan_runs
from pipeline.solver.stochastic.individuals import check_individuals, continuous_compartments

if TYPE_CHECKING:
    import pandas as pd

# These are faults of the differential equations, which whole people do not have.
_OF_THE_EQUATIONS = ("negative_compartment", "return_from_nothing")


@dataclass(frozen=True, eq=False)
class Ensembles:
    """For each setting of `equations`: its runs, and the outcomes of its differential equations."""

    equations: Simulation
    request: Request
    plan: Plan
    each: tuple[Ensemble, ...]
    deterministic: tuple[Outcomes, ...]

    @property
    def cautions(self) -> tuple[Caution, ...]:
        shared = [caution for caution in self.equations.cautions if caution.kind not in _OF_THE_EQUATIONS]
        return tuple(dict.fromkeys([*shared, *self.plan.cautions, *(c for one in self.each for c in one.cautions)]))

    def table(self) -> "pd.DataFrame":
        model, parts = self.equations.model, []
        continuous = set(continuous_compartments(model))
        for one, own in zip(self.each, self.equations.models, strict=True):
            times = np.tile(one.times, self.request.runs)
            columns: dict[str, Any] = {"t": times}
            for i, (label, members) in enumerate(table_columns(model).items()):
                columns[label] = one.states[:, :, i].astype(float if continuous & set(members) else np.int64).ravel()
            if model.imported.outputs:
                columns |= imported_outputs(own, times, one.states.reshape(times.size, -1))
            parts.append(columns)
        return self._joined(parts)

    def peaks(self) -> "pd.DataFrame":
        labels = np.tile(list(table_columns(self.equations.model)), self.request.runs)
        return self._joined(
            [
                {
                    "compartment": labels,
                    "peak": one.peaks.ravel(),
                    "t": one.peak_times.ravel(),
                    "final": one.states[:, -1].ravel(),
                }
                for one in self.each
            ]
        )

    def outcomes(self) -> "pd.DataFrame | None":
        parts = [vars(one.outcomes) for one in self.each if one.outcomes]
        return self._joined(parts) if parts else None

    def extinction(self) -> "pd.DataFrame | None":
        parts = [{"t": one.times, "probability": one.extinct} for one in self.each if one.extinct is not None]
        return self._joined(parts, by_run=False) if parts else None

    def _joined(self, parts: list[dict[str, Any]], *, by_run: bool = True) -> "pd.DataFrame":
        """The columns for each setting, after those of the run and the varied values."""
        import pandas as pd

        frames, runs = [], self.request.runs
        for setting, columns in zip(self.equations.settings, parts, strict=True):
            rows = len(next(iter(columns.values())))
            leading = {"run": np.repeat(np.arange(1, runs + 1), rows // runs)} if by_run else {}
            frames.append(
                pd.DataFrame(leading | dict(zip(self.equations.varied, setting, strict=True)) | columns, copy=False)
            )
        return pd.concat(frames, ignore_index=True) if frames[1:] else frames[0]


def run_ensembles(equations: Simulation, request: Request, progress: Progress) -> Ensembles:
    """Every setting has the same seeds."""
    models, first = equations.models, equations.runs[0]
    if "run" in (*table_columns(equations.model), *equations.varied):
        raise InputError(f'{equations.model.file}: the table needs the name "run" for its first column. Rename yours.')
    solutions = [(run.times, run.states if run.unsummed is None else run.unsummed) for run in equations.runs]
    for model in models:
        initial = model.evaluator(model.state(model.initial)).stacked({"t": 0.0})
        check_individuals(model, initial, option("stochastic", True))
    rows = first.times[first.daily]
    plan = plan_runs(models, solutions, rows, request)

    def report(setting: int, done: float) -> None:
        progress("Runs", (setting + done) / len(models))

    each = tuple(run_ensemble(model, rows, plan, request, partial(report, i)) for i, model in enumerate(models))
    expected = tuple(deterministic_outcomes(model, *one) for model, one in zip(models, solutions, strict=True))
    return Ensembles(equations, request, plan, each, expected)
