"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[str, Argument(metavar="NAME|FILE", help="A recipe's name or path, or a case file.")]
Results = Annotated[str, Argument(metavar="NAME", help="A recipe's name, or the folder of its results.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Where the results go; by default, under fits/.")]
Seed = Annotated[int, Option(help="The same seed gives the same results.")]
Ess = Annotated[int, Option(help="The effective number of draws wanted for every parameter.")]
MaxSteps = Annotated[int, Option(help="The most steps that the sampler takes, converged or not.")]
Horizon = Annotated[int, Option(metavar="DAYS", help="How far to forecast.")]
NoFigures = Annotated[bool, Option("--no-figures", help="Draw no figures and no report.")]
FigureFormat = Annotated[str, Option(metavar="png|svg|pdf", help="The format of the figures.")]
Population = Annotated[float | None, Option(metavar="N", help="The population at risk; a case file needs it.")]
Populations = Annotated[Path | None, Option(metavar="FILE", help="A file with the columns location and population.")]
ModelName = Annotated[str | None, Option("--model", metavar="MODEL", help="For a case file: a model other than SEIR.")]
Flow = Annotated[str | None, Option(metavar="NAME", help="For a case file: the flow that its reports count.")]
LatentDays = Annotated[float | None, Option(metavar="DAYS", help="For a case file; the default suits COVID-19.")]
InfectiousDays = Annotated[float | None, Option(metavar="DAYS", help="For a case file; the default suits COVID-19.")]
Jobs = Annotated[int | None, Option(metavar="N", help="How many cores to use; by default, all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")]
