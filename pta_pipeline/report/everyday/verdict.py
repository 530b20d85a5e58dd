"""The comparison in plain words: which policy is best, by how much, and at what cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from pta_pipeline.base.plural import counted
from pta_pipeline.evaluation.bootstrap import Estimate
from pta_pipeline.evaluation.comparison import Comparison, Standing
from pta_pipeline.evaluation.jobs import JobTotals
from pta_pipeline.report.wording import interval, number, with_interval


class Measure(NamedTuple):
    title: str
    short: str
    form: str


MEASURES = {
    "offers": Measure("Offers", "offers", ",.0f"),
    "successes": Measure("Successes", "successes", ",.0f"),
    "asr": Measure("Success rate", "asr", ".1%"),
    "foreseen": Measure("Foreseen", "foreseen", ",.0f"),
    "tasks_served": Measure("Tasks served", "served", ",.0f"),
    "km_per_offer": Measure("Km per offer", "km", ".2f"),
    "gini": Measure("Workload Gini", "gini", ".2f"),
}
JOB_MEASURES = {
    "tasks": Measure("Tasks", "tasks", ",.0f"),
    "completed": Measure("Completed", "completed", ",.0f"),
    "late": Measure("Of them late", "late", ",.0f"),
    "unconfirmed": Measure("Unconfirmed", "unconfirmed", ",.0f"),
    "expired": Measure("Expired", "expired", ",.0f"),
    "cancelled": Measure("Cancelled", "cancelled", ",.0f"),
    "still_open": Measure("Still open", "open", ",.0f"),
    "minutes_to_start": Measure("Minutes to start", "min to start", ".1f"),
    "minutes_to_finish": Measure("Minutes to finish", "min to finish", ".1f"),
    "offers_per_completion": Measure("Offers per completion", "offers each", ".2f"),
    "idle_share": Measure("Workers idle", "idle", ".0%"),
}
# What a policy may pay with: the direction that is worse, and how to say so.
_COSTS = {
    "tasks_served": (-1, "{} fewer tasks served"),
    "km_per_offer": (1, "{} more travel per offer"),
    "gini": (1, "Less even work"),
}
_NO_OUTCOMES = "Too few offers have a known outcome to judge success."


class Card(NamedTuple):
    question: str
    answer: str
    detail: str


@dataclass(frozen=True)
class Verdict:
    headline: str
    cards: list[Card]


def measures_of(comparison: Comparison) -> dict[str, Measure]:
    """Only replays of check-ins have `foreseen`."""
    is_known = any(each.values["foreseen"] is not None for each in comparison.standings)
    return {name: each for name, each in MEASURES.items() if is_known or name != "foreseen"}


def verdict(comparison: Comparison, jobs: Mapping[str, JobTotals] | None = None) -> Verdict:
    found = _verdict(comparison, jobs)
    if not any(each.is_simulated for each in comparison.standings):
        return found
    cards = [card._replace(question=f"{card.question} (simulated)") for card in found.cards]
    return Verdict(f"Simulated: {found.headline}", cards)


def _verdict(comparison: Comparison, jobs: Mapping[str, JobTotals] | None) -> Verdict:
    if comparison.baseline is None or comparison.lead is None:
        only = comparison.standings[0]
        return _of_jobs(only, jobs[only.label]) if jobs and not only.is_ceiling else _alone(comparison)
    best, baseline, lead = comparison.standings[0], comparison.baseline, comparison.lead
    second, measure = comparison.standings[1], comparison.ranked_by
    what, gain = MEASURES[measure].title.lower(), _gain(best, baseline, measure)
    if not lead.value:
        headline = f"{best.name} and {second.name} are level on {what}."
    elif lead.low is None:
        headline = f"{best.name} did best on this one day, with {gain} more {what} than {baseline.name}."
    elif lead.is_above(0):
        headline = f"{best.name} is the best policy, with {gain} more {what} than {baseline.name}."
    else:
        headline = f"{best.name} has the most {what}, but its lead over {second.name} could be chance."
    margins = [_margin(best.differences[measure], baseline.name)]
    if second is not baseline:
        margins.append(_margin(lead, f"the runner-up, {second.name}"))
    caution = " One day gives no interval." if lead.low is None else ""
    answer, record = best.name, _record(comparison, best)
    if not lead.value or (lead.low is not None and not lead.is_above(0)):
        answer, record = "Too close to tell", f"{best.name}: {record}"
    cards = [
        Card("Which is best?", answer, record),
        Card("By how much?", f"+{gain} {what}", f"{', and '.join(margins)}.{caution}"),
        _cost(best, baseline),
    ]
    return Verdict(headline, cards)


def _shown(standing: Standing, measure: str) -> str:
    return number(standing.values[measure], MEASURES[measure].form)


def _gain(standing: Standing, other: Standing, measure: str) -> str:
    """The size of the difference: as a share of the other's figure, if that is not zero."""
    size, base = abs(standing.differences[measure].value or 0), other.values[measure]
    if not base:
        return number(size, MEASURES[measure].form)
    return number(size / base, ".0%" if size >= 0.1 * base else ".1%")


def _margin(difference: Estimate, other: str) -> str:
    ends = interval(difference, ",.0f")
    return f"{number(difference.value)} more than {other}" + (f" (95% interval {ends})" if ends else "")


def _record(comparison: Comparison, standing: Standing) -> str:
    offers, ceiling = _shown(standing, "offers"), comparison.ceiling
    if comparison.ranked_by != "successes":
        return f"{offers} offers served {_shown(standing, 'tasks_served')} tasks. {_NO_OUTCOMES}"
    successes, rate = _shown(standing, "successes"), _shown(standing, "asr")
    text = f"{successes} successes from {offers} offers, a rate of {rate}."
    if standing.values["judged"] != standing.values["offers"]:
        text += f" The rate is of the {number(standing.values['judged'])} with a known outcome."
    if ceiling and not standing.is_ceiling:
        ours, most = standing.values["successes"] or 0, ceiling.values["successes"] or 0
        if ours < most:
            text += f" That is {ours / most:.0%} of the ceiling, which an oracle reaches by knowing the day."
    if standing.values["foreseen"] is not None:
        text += f" {_shown(standing, 'foreseen')} offers foresaw a check-in of the next hour."
    return text


def _cost(best: Standing, baseline: Standing) -> Card:
    worse = []
    for measure, (side, words) in _COSTS.items():
        change = best.differences[measure]
        # Without an interval, the one day's difference is all there is to go on.
        ends = (change.value,) if change.low is None else (change.low, change.high)
        if all((end or 0) * side > 0 for end in ends):
            worse.append(words.format(_gain(best, baseline, measure)))
    served, km, gini = ([_shown(each, measure) for each in (best, baseline)] for measure in _COSTS)
    detail = (
        f"It serves {served[0]} tasks where {baseline.name} serves {served[1]}, at {km[0]} km an offer "
        f"against {km[1]}. Its workload Gini is {gini[0]} against {gini[1]}; lower is more even."
    )
    return Card("At what cost?", worse[0] if worse else "None that is clear", detail)


def _alone(comparison: Comparison) -> Verdict:
    only = comparison.standings[0]
    served, tasks = only.values["tasks_served"] or 0, only.values["tasks"] or 0
    is_judged = comparison.ranked_by == "successes"
    outcome = f"{_shown(only, 'successes')} succeeded" if is_judged else f"served {number(served)} tasks"
    headline = f"{only.name} made {_shown(only, 'offers')} offers, and {outcome}."
    if only.is_ceiling:
        headline = f"{only.name} is told the truth: it is a ceiling, not a policy."
    success = (_shown(only, "asr"), _record(comparison, only)) if is_judged else ("Unknown", _NO_OUTCOMES)
    cards = [
        Card("How many offers succeeded?", *success),
        Card(
            "How many tasks were served?",
            number(served / tasks if tasks else None, ".1%"),
            f"{number(served)} of {number(tasks)} tasks got at least one offer.",
        ),
        Card(
            "At what cost?",
            f"{_shown(only, 'km_per_offer')} km an offer",
            f"The workload Gini is {_shown(only, 'gini')}: 0 is even, and 1 is all work to one worker.",
        ),
    ]
    return Verdict(headline, cards)


def _of_jobs(only: Standing, jobs: JobTotals) -> Verdict:
    others = ("unconfirmed", "expired", "cancelled", "still_open")
    rest = [f"{count:,} {name.replace('_', ' ')}" for name in others if (count := getattr(jobs, name))]
    tasks, offers = counted(jobs.tasks, "task"), counted(int(only.values["offers"] or 0), "offer")
    headline = f"{only.name}: {jobs.completed:,} of {tasks} completed, from {offers}."
    share = number(jobs.completed / jobs.tasks if jobs.tasks else None, ".1%")
    if jobs.unconfirmed and not jobs.completed:
        headline = f"{only.name}: {jobs.unconfirmed:,} of {tasks} given out, and none reported completed."
        share = "Unknown"
    late = f"{jobs.late:,} of the completed came late. " * bool(jobs.late)
    finish = f", and was reported done after {number(jobs.minutes_to_finish, '.1f')}" * bool(jobs.completed)
    cards = [
        Card(
            "How many tasks were completed?",
            share,
            late + (f"The others: {', '.join(rest)}." if rest else ""),
        ),
        Card(
            "How quickly?",
            f"{number(jobs.minutes_to_start, '.1f')} min to start",
            f"On average a job was to start that long after its task was published{finish}.",
        ),
        Card(
            "At what cost?",
            f"{_shown(only, 'km_per_offer')} km an offer",
            f"Workers were idle for {number(jobs.idle_share, '.0%')} of their time online."
            + f" A completion took {number(jobs.offers_per_completion, '.2f')} offers."
            * bool(jobs.completed),
        ),
    ]
    return Verdict(headline, cards)


def jobs_table(jobs: Mapping[str, JobTotals]) -> pl.DataFrame:
    """As text, for a terminal."""
    return pl.DataFrame(
        {"scenario": name}
        | {each.short: number(getattr(totals, key), each.form) for key, each in JOB_MEASURES.items()}
        for name, totals in jobs.items()
    )


def comparison_table(comparison: Comparison) -> pl.DataFrame:
    """As text, for a terminal."""
    measure, measures, rows = comparison.ranked_by, measures_of(comparison), []
    for standing in comparison.standings:
        row = {"scenario": standing.label}
        row |= {each.short: _shown(standing, name) for name, each in measures.items()}
        if comparison.baseline:
            difference = standing.differences.get(measure)
            heading = f"{MEASURES[measure].short} vs {comparison.baseline.name}"
            row[heading] = with_interval(difference, "+,.0f") if difference else "baseline"
        rows.append(row)
    table = pl.DataFrame(rows)
    widths = {each.short: max(len(each.short), *map(len, table[each.short])) for each in measures.values()}
    return table.with_columns(pl.col(name).str.pad_start(width) for name, width in widths.items())
