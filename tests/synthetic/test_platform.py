from dataclasses import replace

import polars as pl
import pytest

from pta_pipeline import Workspace
from pta_pipeline.store.folder import Folder
from pta_pipeline.synthetic.platform import SyntheticPlatform, Tastes
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

SMALL = SyntheticPlatform(days=3)


def test_the_seed_decides_everything():
    assert replace(SMALL).outcomes.equals(SMALL.outcomes)
    assert not replace(SMALL, seed=1).tasks.equals(SMALL.tasks)


@pytest.mark.parametrize(
    "platform",
    [
        SMALL,
        replace(SMALL, tastes=Tastes("probit", "cliff"), past_policy="random"),
        replace(SMALL, tastes=Tastes("skewed", "logarithmic"), past_policy="favourites"),
    ],
)
def test_the_past_follows_the_true_chances_and_the_rules(platform):
    answers = platform.answers.with_columns(chance=platform.true_chance(platform.answers))
    for _, half in answers.group_by(pl.col("chance") > 0.4):
        assert half["is_yes"].mean() == pytest.approx(half["chance"].mean(), abs=0.06)
    assert answers.select("worker_id", "task_id").is_unique().all()
    assert answers.filter("is_yes")["task_id"].is_unique().all()
    on_shift = answers.join(platform.workers, on="worker_id").filter(
        pl.col("at").is_between("online_from", "online_until")
    )
    assert len(on_shift) == len(answers)
    assert (
        answers.join(platform.tasks, on="task_id")
        .select(pl.col("at").is_between("published_at", "expires_at").all())
        .item()
    )
    steps = platform.outcomes.with_columns(then=pl.col("status").shift(-1).over("worker_id"))
    assert set(steps.filter(status="accepted")["then"]) == {"completed"}


def test_its_feeds_ingest_whole(tmp_path):
    for kind in ("workers", "tasks", "outcomes", "positions"):
        getattr(SMALL, kind).write_parquet(path := tmp_path / f"{kind}.parquet")
        options = IngestOptions(timezone=SMALL.timezone, kind=kind)
        list(ingest_files(Folder(tmp_path / "workspace"), [path], options))
    workspace = Workspace(tmp_path / "workspace")
    assert workspace.sql("FROM rejects").is_empty()
    for kind in ("workers", "tasks", "outcomes"):
        assert len(workspace.sql(f"FROM {kind}")) == len(getattr(SMALL, kind))
