import numpy as np
import polars as pl
import pytest

from pta_pipeline.evaluation.paper.claims import PAPER_ERRORS, judge_claims
from pta_pipeline.evaluation.paper.results import Results
from pta_pipeline.evaluation.paper.sweeps import EXPERIMENTS


def planted(strength, days=7, noise=0.002):
    """Sums in which all that the paper claims is so (`strength` 1), the reverse (−1), or neither (0)."""
    random, results = np.random.default_rng(0), {}

    def about(usual, log_effect):
        return usual * np.exp(strength * log_effect + random.normal(0, noise))

    for name, experiment in EXPERIMENTS.items():
        levels, rows = list(dict.fromkeys(trial.level for trial in experiment.trials)), []
        for trial, day in ((trial, day) for trial in experiment.trials for day in range(days)):
            step = levels.index(trial.level)
            for series in [trial.series] if trial.series else PAPER_ERRORS:
                row = {"level": trial.level, "series": series, "day": day}
                if not trial.series:
                    error = about(0.3, -0.1 * (step + list(PAPER_ERRORS).index(series)))
                    rows.append(
                        row | {"entries": 10, "absolute_error": 10 * error, "squared_error": 10 * error**2}
                    )
                    continue
                count = about(100, 0.2 * step + 0.1 * (step + 1) * (series == "tpta"))
                row |= {"days": 1, "instances": 24, "tasks": 200, "cpu_ms": about(24, 0.3 * step)}
                row |= {"assignments": count, "judged": count}
                row["successes"] = count * about(0.1, 0.1 * step + 0.2 * (series in ("pta", "hctd-ta")))
                row["distance_km"] = count * about(2, -0.1 * step - 0.7 * (series == "spta"))
                rows.append(row)
        results[name] = Results(experiment, pl.DataFrame(rows))
    return results


def verdicts(results):
    return dict(judge_claims(results).select("claim", "verdict").iter_rows())


def test_each_claim_can_hold_and_can_fail():
    assert set(verdicts(planted(1)).values()) == {"held"}
    assert set(verdicts(planted(-1)).values()) == {"not held"}


def test_no_effect_settles_only_the_claims_that_name_a_size():
    settled = {claim: mark for claim, mark in verdicts(planted(0)).items() if mark != "too close to tell"}
    assert settled == {"SPTA travels up to 42% less": "not held", "TPTA assigns up to 40% more": "not held"}


def test_one_day_settles_nothing():
    assert set(verdicts(planted(1, days=1)).values()) == {"too close to tell"}


def test_up_to_is_measured_at_the_best_level():
    changes = dict(judge_claims(planted(1, noise=0)).select("claim", "change").iter_rows())
    assert changes["TPTA assigns up to 40% more"] == pytest.approx(np.exp(0.5) - 1)
    assert changes["SPTA travels up to 42% less"] == pytest.approx(np.exp(-0.7) - 1)
