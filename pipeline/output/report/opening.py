"""The three sentences with which a report opens: is it growing, how many to expect, and how far to trust it."""

import pandas as pd

from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import Forecast, all_cautions
from pipeline.forecasting.headline import Headline, headlines, period_name, rows_of, today, trend
from pipeline.nowcasting.completeness import NEARLY_IN
from pipeline.output.text import as_percent, day_text, headcount, over_text, percent, with_interval
from pipeline.output.topics import verdict


def answer(fit: Fit, forecast: Forecast, scores: pd.DataFrame | None) -> list[str]:
    """If the result is untrusted, that comes first. `scores` is a backtest's table, from `stored_scores`."""
    main = headlines(forecast.table)[0]
    numbers = [_growing(fit, forecast, main), how_many(main)]
    if forecast.extinction is not None:
        numbers.insert(0, over_text(forecast.extinction))
    if objection := verdict(all_cautions(fit, forecast)):
        return [objection, *numbers]
    return [*numbers, _trust(fit, forecast, main, scores)]


def how_many(headline: Headline) -> str:
    row, when = headline.ahead, day_text(headline.ahead["date"])
    if not headline.counted:
        later = f"{headline.days:g} days after the last report"
        if headline.is_share:
            return f"On {when}, {later}, expect the share positive in {headline.stream} to be {as_percent(row)}."
        return f"On {when}, {later}, expect {headline.stream} to be {with_interval(row)}."
    span = f"next {headline.span}" if headline.span else f"{headline.days:g} days after the last usable report"
    return f"In the {span}, to {when}, expect {with_interval(headcount(row), headline.stream)}."


def _growing(fit: Fit, forecast: Forecast, main: Headline) -> str:
    if (now := today(forecast.table, forecast.growth)) is None:
        rows = rows_of(forecast.table, f"expected_{main.stream}")
        first, last = rows[rows["period"] == "fit"].iloc[-1], rows[rows["date"] == main.ahead["date"]].iloc[0]
        return (
            f"This model gives no Rt, and so no chance of growth, but it takes {main.stream} from "
            f"{with_interval(first)} on {day_text(first['date'])} to {with_interval(last)} on {day_text(last['date'])}."
        )
    is_indirect = any(caution.kind == "indirect_spread" for caution in fit.cautions)
    meaning = (
        "the factor by which cases change in a generation"
        if is_indirect
        else "the number of people that each case infects"
    )
    rt = f"on {day_text(now['date'])} Rt, {meaning}, was {with_interval(now)}"
    if any(caution.kind == "probably_over" for caution in forecast.cautions):
        return f"A new case would have met these conditions: {rt}."
    if any(caution.kind == "no_recent_cases" for caution in fit.cautions):
        return (
            f"No {main.stream} were reported in the last {main.quiet_days:g} days, so the data say little about "
            f"growth: {rt}, which rests mostly on the model's assumptions."
        )
    if pd.isna(chance := now["probability_rt_above_1"]):
        return f"At the best fit the outbreak is {'growing' if now['mean'] > 1 else 'shrinking'}: {rt}."
    words = trend(chance)
    opening = "It is unclear whether the outbreak is growing" if words == "unclear" else f"The outbreak is {words}"
    return f"{opening}: {rt}, and the chance that it was above 1 is {percent(chance)}."


def _trust(fit: Fit, forecast: Forecast, main: Headline, scores: pd.DataFrame | None) -> str:
    """How far a result that is trusted can be relied on."""
    if fit.posterior is None:
        return "These numbers come from least squares alone, as was asked, so they have no intervals to plan by."
    if any(caution.kind == "running_totals" for caution in fit.cautions):
        return "The fit has converged, but it is to running totals, which makes its intervals far too narrow."
    if scores is not None:
        overall = scores[scores.iloc[:, 0].str.endswith("all")].iloc[0]
        text = (
            f"The fit has converged, and when it was repeated at past dates its 95% intervals held what came next in "
            f"{overall['in 95%']} of {overall['scored']} forecasts."
        )
        if float(overall["log ratio"].replace(",", "") or 0) > 1:
            text += " But those forecasts were worse than the last count carried forward."
        return text
    seen = rows_of(forecast.table, main.stream).dropna(subset="observed")
    late = next(stream for stream in fit.recipe.forecast_streams if stream.name == main.stream).completeness
    seen, kind = (seen, "past") if late is None else (seen[late.usual_shares > NEARLY_IN], "complete")
    held = int(seen["observed"].between(seen["lower_95"], seen["upper_95"]).sum())
    rigid = "" if fit.recipe.drifts else " and allows for no unforeseen change in transmission"
    first = "week" if fit.recipe.by_weeks else period_name(fit.recipe.period) or "period"
    return (
        f"The fit has converged and its 95% intervals hold {held:,} of the {len(seen):,} {kind} reports, but the "
        f"forecast has not been tested at past dates{rigid}, so plan by the intervals and trust the first {first} most."
    )
