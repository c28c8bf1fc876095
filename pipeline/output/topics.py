"""Which number each kind of caution qualifies, so that it can be shown beside that number."""

from collections.abc import Iterable
from typing import Literal

from pipeline.cautions import Caution

Topic = Literal["fit", "R0", "Rt", "forecast", "scenarios"]

# Any other kind qualifies the fit as a whole.
_TOPICS: dict[str, Topic] = {
    "no_r0": "R0",
    "r0_basis": "R0",
    "r0_is_parameter": "R0",
    "period_unused": "R0",
    "under_way": "R0",
    "rt_basis": "Rt",
    "few_cases": "Rt",
    "across_gap": "Rt",
    "line_list_end": "Rt",
    "unfinished_tail": "Rt",
    "late_reports_ignored": "Rt",
    "disease": "Rt",
    "indirect_spread": "Rt",
    "event_too_late": "forecast",
    "no_contact": "Rt",
    "no_recent_cases": "Rt",
    "assumed_periods": "Rt",
    "unlike_history": "forecast",
    "few_infected": "forecast",
    "infection_returns": "forecast",
    "forecast_in_steps": "forecast",
    "probably_over": "Rt",
    "above_reports": "forecast",
    "scenario_chance": "scenarios",
    "scenario_rerun": "scenarios",
    "old_data": "forecast",
    "out_of_range": "forecast",
    "draws_left_out": "forecast",
    "scenario_out_of_range": "scenarios",
    "scenario_too_late": "scenarios",
}
# What the report and the overview say, in short, of the first caution of these kinds that a result has.
_VERDICTS = {
    "not_converged": "Do not trust these numbers: the fit has not converged.",
    "stuck_walkers": "Do not trust these numbers: the particle filter is too noisy for the sampler to move.",
    "cannot_follow": "Do not rely on this forecast: the model cannot follow the data to which it was fitted.",
    "out_of_range": "Do not rely on this forecast: the model leaves the range in which it means anything.",
    "unfinished_tail": "Do not rely on Rt or this forecast: the last counts look unfinished, as with late reports.",
}


def about(topic: Topic, cautions: Iterable[Caution]) -> list[Caution]:
    return [caution for caution in cautions if _TOPICS.get(caution.kind, "fit") == topic]


def verdict(cautions: Iterable[Caution]) -> str | None:
    """One sentence on why a result is untrusted; None if it is trusted."""
    for caution in cautions:
        if caution.severity == "untrusted":
            return _VERDICTS.get(caution.kind, f"Do not rely on these numbers. {caution.text}")
    return None
