"""Run a model forwards, and save the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import InputError
from pipeline.model.overrides import Changes, ModelSource
from pipeline.option_names import option
from pipeline.output.document.plain import plain_text
from pipeline.output.document.simulation import save_simulation, simulation_blocks
from pipeline.output.document.stochastic import save_stochastic, stochastic_blocks
from pipeline.output.folder.other_kinds import check_folder
from pipeline.progress import Progress, silent
from pipeline.simulation import simulate as equations
from pipeline.simulation.stochastic.plan import RUNS, Request
from pipeline.simulation.stochastic.simulate import Ensembles, run_ensembles

if TYPE_CHECKING:
    import pandas as pd


class Simulation(equations.Simulation):
    """What `simulate` gives: one run of a model, or a run for each of several values.

    All times are in the model's `time_unit`.

    Attributes:
        table: A DataFrame with the varied values, `t` and the compartments. It has a row for each unit of time, or
            for each month of a model in years, and one for the end.
            The species of an SBML file that are constant or set by a rule follow the compartments.
            With `stochastic`, this and `peaks` have a first column, `run`, which counts from 1.
        peaks: A DataFrame with the varied values, `compartment`, its `peak`, the time `t` of that, and its `final`
            value.
        outcomes: With `stochastic`, a row for each `run`: its `final_size`, which is the new infections of people;
            its `peak`, the most people infected at once, and the `peak_time`; and the `extinction_time`, which is NaN
            if infection remains at the end. Otherwise None, as for a model with no `infected`.
        extinction: Likewise, the `probability` that nobody is infected at each time `t`.
        model: The model, with the changes in `set`.
        varied: The names that `vary` changed, such as `beta` or `I(0)`.
        cautions: Whatever qualifies the result, as `Caution` values.
        warnings: The text of each caution that is more than a note.
        trusted: False if any caution is `untrusted`.

    Example:
        ```python
        runs = pipeline.simulate("sir", "26w")
        print(runs.peaks)
        runs.save("sir-runs", figures=False)
        ```
    """

    @cached_property
    def outcomes(self) -> "pd.DataFrame | None":
        return None

    @cached_property
    def extinction(self) -> "pd.DataFrame | None":
        return None

    @property
    def text(self) -> str:
        """The summary that the command prints."""
        return plain_text(simulation_blocks(self))

    def save(self, folder: str | Path, *, figures: bool = True, figure_format: str = "png") -> Path:
        """Write `simulation.csv`, `peaks.csv` and the figures, as `simulate --out` does.

        Args:
            folder: Where they go. An earlier simulation there is replaced, and other results are refused.
            figures: Whether to draw the compartments.
            figure_format: `"png"`, `"svg"` or `"pdf"`.

        Returns:
            The folder.
        """
        check_folder(Path(folder), "simulation", figure_format)
        self._write(Path(folder), figure_format if figures else None)
        return Path(folder)

    def _write(self, folder: Path, figure_format: str | None) -> None:
        save_simulation(self, folder, figure_format)


@dataclass(frozen=True, eq=False, repr=False)
class _StochasticSimulation(Simulation):
    _ensembles: Ensembles

    @cached_property
    def table(self) -> "pd.DataFrame":
        return self._ensembles.table()

    @cached_property
    def peaks(self) -> "pd.DataFrame":
        return self._ensembles.peaks()

    @cached_property
    def outcomes(self) -> "pd.DataFrame | None":
        return self._ensembles.outcomes()

    @cached_property
    def extinction(self) -> "pd.DataFrame | None":
        return self._ensembles.extinction()

    @property
    def text(self) -> str:
        return plain_text(stochastic_blocks(self._ensembles))

    def __repr__(self) -> str:
        return self.text

    def _write(self, folder: Path, figure_format: str | None) -> None:
        tables = {
            "simulation": self.table,
            "peaks": self.peaks,
            "outcomes": self.outcomes,
            "extinction": self.extinction,
        }
        save_stochastic(self._ensembles, tables, folder, figure_format)


def simulate(
    model: ModelSource,
    days: float | str | None = None,
    *,
    set: Changes | None = None,
    vary: Mapping[str, Sequence[float | str]] | None = None,
    method: str = "auto",
    step: float | None = None,
    stochastic: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    progress: Progress = silent,
) -> Simulation:
    """Run a model forwards from its initial values, and find each compartment's peak.

    Args:
        model: A name from the catalogue, the path of a model file, or a `Model`.
        days: How long to run: a number of days, whatever the model's unit, or text such as `"26w"`, `"18m"` or
            `"10y"`. The default is a year for a model in days, and a century for one in years.
        set: New numbers or formulas for parameters and initial values, in the units that the model declares.
        vary: A list of values for each of some parameters or initial values. Every combination is run.
        method: `"auto"`, `"dormand-prince"`, `"stiff"` or `"rk4"`. With `stochastic`: `"exact"`, `"binomial"`, or
            `"auto"`, which chooses by the number of events.
        step: The step of `"rk4"` or `"binomial"`, in the model's unit of time. The default of the first is 0.01,
            and that of the second suits the model's fastest rate.
        stochastic: Run with whole people and chance, each flow being an event that moves one.
        runs: How many stochastic runs. The default is 1,000.
        seed: The same seed gives the same runs, on any number of cores. The default is 0.
        progress: Called with the name of a stage and the share of the stochastic runs that is done.

    Raises:
        InputError: If the model or an option is wrong, an event cannot happen, or there is no solution.

    Example:
        ```python
        runs = pipeline.simulate("seir", 200, set={"I": 100}, vary={"beta": [0.3, 0.5]})
        print(runs.table.groupby("beta")["I"].max())
        ```
    """
    if not stochastic:
        for keyword, value in ("runs", runs), ("seed", seed):
            if value is not None:
                raise InputError(f"{option(keyword)} goes with {option('stochastic', True)}. Add that, or remove it.")
        return Simulation(**vars(equations.simulate(model, days, set=set, vary=vary, method=method, step=step)))
    request = Request(RUNS if runs is None else runs, 0 if seed is None else seed, method, step)
    solved = equations.simulate(model, days, set=set, vary=vary)
    ensembles = run_ensembles(solved, request, progress)
    return _StochasticSimulation(**vars(replace(solved, cautions=ensembles.cautions)), _ensembles=ensembles)
