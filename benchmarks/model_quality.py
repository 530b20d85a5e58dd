"""The quality tables of docs/models.md, as Markdown.

python -m benchmarks.model_quality WORKSPACE FIRST_DAY LAST_DAY [--tables TABLE...]
"""

import argparse
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import cache

import polars as pl

from benchmarks.tensor_trials import TENSORS, Pooled, best_powers
from pta_pipeline import Workspace
from pta_pipeline.base.clock import days_between
from pta_pipeline.evaluation.prediction import calibration, prediction_quality
from pta_pipeline.preferences.evidence import Evidence
from pta_pipeline.preferences.habits.blend import blend_days, fit_blend
from pta_pipeline.preferences.habits.visits import Visits
from pta_pipeline.preferences.habits.weights import DEFAULT_WEIGHTS, Weights, learn_weights
from pta_pipeline.preferences.model import PreferenceModel
from pta_pipeline.preferences.registry import MODELS
from pta_pipeline.preferences.settings import PreferenceSettings
from pta_pipeline.store.folder import Folder

Fit = Callable[[Evidence], PreferenceModel]
# Each group holds the signals whose names contain one of these.
SIGNAL_GROUPS = {
    "the worker's hours": ("near", "same_"),
    "the worker's same weekday": ("same_weekday",),
    "the worker's regular venues": ("regular",),
    "the crowd's hours and days": ("_lift", "trend"),
    "extra trust in the crowd for thin records": ("thin",),
    "taste": ("taste",),
}
FIGURES = {"Hit@1": "hits_at_1", "Hit@5": "hits_at_5", "Log loss": "log_loss_sum"}


class Study:
    def __init__(self, workspace: str, first: date, last: date) -> None:
        self.checkins = Workspace(workspace).sql("select * from checkins")
        self.timezone = Folder(workspace).settings().timezone
        self.days = days_between(first, last)
        self.evidence = cache(
            lambda day, **settings: Evidence(
                self.checkins, day, self.timezone, PreferenceSettings(**settings)
            )
        )
        self.blend = cache(fit_blend)

    def judged(self, fit: Fit, judge=prediction_quality) -> pl.DataFrame:
        """Each day's figures, apart for categories that are new to the worker."""
        frames = []
        for day in self.days:
            evidence = self.evidence(day)
            model, pair = fit(evidence), pl.col("worker_id", "category").cast(pl.String)
            tried = evidence.history(blend_days(evidence.settings)).select(pair)
            for how in ("semi", "anti"):
                checkins = evidence.truth().with_columns(pair).join(tried, on=tried.columns, how=how)
                figures = judge(model, checkins, evidence.window, self.timezone)
                frames.append(figures.with_columns(day=day, new=how == "anti"))
        return pl.concat(frames)

    def without(self, parts: tuple[str, ...]) -> Fit:
        """The other signals' defaults are first refitted to earlier days, to make up for the loss."""
        defaults = Weights(
            *(
                {name: weight for name, weight in logit.items() if not any(part in name for part in parts)}
                for logit in DEFAULT_WEIGHTS
            )
        )
        for _ in range(3):
            defaults = learned(self.evidence(self.days[0]), defaults)
        return lambda evidence: fit_blend(evidence, learned(evidence, defaults))

    def pooled(self, fit_tensor: Fit) -> Fit:
        """With the powers that were best over the two weeks before."""
        before = [self.evidence(self.days[0] - timedelta(n)) for n in range(1, 15)]
        powers = best_powers(
            [
                batch
                for day in before
                for batch in Pooled(self.blend(day), fit_tensor(day)).choices(day.truth())
            ]
        )
        return lambda evidence: Pooled(self.blend(evidence), fit_tensor(evidence), powers)


def learned(evidence: Evidence, defaults: Weights) -> Weights:
    visits = Visits.of(evidence.history(blend_days(evidence.settings)))
    return learn_weights(visits, evidence.day.isoweekday(), defaults)


def means(figures: pl.DataFrame) -> dict[str, str]:
    count = max(1, figures["checkins"].sum())
    return {title: f"{figures[column].sum() / count:.3f}" for title, column in FIGURES.items()}


def models(study: Study) -> Iterable[dict[str, str]]:
    for name, spec in MODELS.items():
        if not spec.reads_answers:
            yield {"Model": f"`{name}`"} | means(study.judged(spec.fit))
    equal_window = study.judged(
        lambda evidence: fit_blend(study.evidence(evidence.day, blend_history_weeks=4))
    )
    yield {"Model": "`blend` on 4 weeks"} | means(equal_window)


def bands(study: Study) -> Iterable[dict[str, str]]:
    judged = {name: study.judged(MODELS[name].fit) for name in ("hctd", "frequency", "blend")}
    for (band,), rows in judged["blend"].group_by("history", maintain_order=True):
        cells = {
            f"`{name}`": " / ".join(means(all_.filter(history=band)).values())
            for name, all_ in judged.items()
        }
        yield {"Earlier check-ins": band, "Check-ins": f"{rows['checkins'].sum():,}"} | cells


def reliability(study: Study) -> Iterable[dict[str, str]]:
    bins = study.judged(study.blend, calibration).group_by("bin_low", "bin_high", maintain_order=True)
    for low, high, count, expected, hits in bins.agg(
        pl.sum("forecasts", "preference_sum", "hits")
    ).iter_rows():
        if count:
            shares = {"Mean": f"{expected / count:.3f}", "Came true": f"{hits / count:.3f}"}
            yield {"Preference": f"{low:g}–{high:g}", "Forecasts": f"{count:,}"} | shares


def ablation(study: Study) -> Iterable[dict[str, str]]:
    variants = {
        "`blend`": study.blend,
        "default weights, no learning": lambda evidence: fit_blend(evidence, DEFAULT_WEIGHTS),
    }
    variants |= {f"without {name}": study.without(parts) for name, parts in SIGNAL_GROUPS.items()}
    variants |= {f"with {name}": study.pooled(fit) for name, fit in TENSORS.items()}
    for name, fit in variants.items():
        figures = study.judged(fit)
        subsets = {
            "Under 10 records": figures.filter(pl.col("history").is_in(["0", "1–9"])),
            "New category": figures.filter("new"),
        }
        yield (
            {"Variant": name}
            | means(figures)
            | {title: means(rows)["Log loss"] for title, rows in subsets.items()}
        )


TABLES = {"models": models, "bands": bands, "calibration": reliability, "ablation": ablation}


def print_table(name: str, rows: list[dict[str, str]]) -> None:
    print(f"\n## {name}\n")
    for cells in [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]:
        print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.model_quality", description="Next-day quality of the models."
    )
    parser.add_argument("workspace")
    parser.add_argument("first_day", type=date.fromisoformat)
    parser.add_argument("last_day", type=date.fromisoformat)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    arguments = parser.parse_args()
    study = Study(arguments.workspace, arguments.first_day, arguments.last_day)
    count = sum(study.evidence(day).truth().height for day in study.days)
    if not count:
        parser.error("the workspace has no check-ins with a category on those days")
    print(f"{count:,} check-ins")
    for name in arguments.tables:
        print_table(name, list(TABLES[name](study)))


if __name__ == "__main__":
    main()
