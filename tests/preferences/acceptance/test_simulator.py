import numpy as np
import polars as pl
import pytest

from pta_pipeline.errors import UsageError
from pta_pipeline.evaluation.answers import answer_quality, answer_summary
from pta_pipeline.preferences.acceptance.simulator import Simulator, fit_simulator, retraced
from tests.preferences.acceptance.planted import PLATFORM, platform_model
from tests.preferences.frames import ZONE


@pytest.fixture(scope="module")
def simulator():
    return Simulator.from_arrays(fit_simulator(PLATFORM.answers, ZONE, seed=3).to_arrays())


def test_it_gives_the_kinds_and_delays_of_the_real_answers(simulator):
    real = PLATFORM.answers
    given, minutes = simulator.answer(
        real["worker_id"], real["task_id"], simulator.model.predict_offers(real)
    )
    assert (given == 0).mean() == pytest.approx(real["is_yes"].mean(), abs=0.03)
    assert (given == 2).mean() == pytest.approx(real["is_ignored"].mean(), abs=0.015)
    assert minutes[given == 0].mean() == pytest.approx(
        real.filter("is_yes")["answer_minutes"].mean(), abs=0.05
    )
    assert set(minutes[given == 2]) == {5}


def test_a_pairs_luck_depends_on_its_ids_and_the_seed_alone(simulator):
    workers, tasks = PLATFORM.answers["worker_id"], PLATFORM.answers["task_id"]
    half = np.full(len(tasks), 0.5)
    given, minutes = simulator.answer(workers, tasks, half)
    some = simulator.answer(workers[::-3], tasks[::-3], half[::-3])
    assert np.array_equal(some, [given[::-3], minutes[::-3]])
    assert not simulator.answer(workers, tasks, half + 0.2)[0][given == 0].any()
    other = Simulator(simulator.model, simulator.ignored_share, simulator.minutes, 4)
    assert abs(np.corrcoef(other.answer(workers, tasks, half)[0] == 0, given == 0)[0, 1]) < 0.05


def test_it_does_not_repeat_the_errors_of_the_policys_model(simulator):
    unasked = PLATFORM.answers.with_columns(pl.col("worker_id").shuffle(0))
    truth, simulated = PLATFORM.true_chance(unasked), simulator.model.predict_offers(unasked)
    promised = platform_model().predict_offers(unasked)
    assert (simulated - promised).std() == pytest.approx((truth - promised).std(), rel=0.3)


def test_it_retraces_answers_that_it_has_not_seen_but_not_noise():
    def summary(answers):
        held_out = retraced(answers, ZONE)
        return answer_summary(answer_quality(held_out["chance"].to_numpy(), held_out["is_yes"].to_numpy()))

    assert summary(PLATFORM.answers)["auc"] > 0.7
    assert summary(PLATFORM.answers.with_columns(pl.col("is_yes").shuffle(0)))["auc"] < 0.55


@pytest.mark.parametrize("rows", [pl.col("is_yes"), pl.lit(False)])
def test_it_refuses_a_log_without_refusals(rows):
    with pytest.raises(UsageError, match="30 yeses and 30 noes"):
        fit_simulator(PLATFORM.answers.filter(rows), ZONE)
    assert retraced(PLATFORM.answers.filter(rows), ZONE).is_empty()
