import shutil

import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.orchestration.instance import open_instance
from pta_pipeline.store.folder import Folder


def count_runs(folder):
    with open_instance(folder) as instance:
        assert not instance.telemetry_enabled
        assert instance.run_retries_enabled
        return instance.get_runs_count()


def test_any_folder_name_will_do_and_damage_is_explained(tmp_path):
    folder = Folder(tmp_path / "why? 100%41 [é]")
    assert count_runs(folder) == 0
    assert list(tmp_path.iterdir()) == [folder.root]

    history = folder.dagster_home / "history"
    (history / "runs.db").write_bytes(b"rubbish" * 1000)
    with pytest.raises(PtaError, match=r"history: .* delete that folder"):
        count_runs(folder)
    shutil.rmtree(history)
    assert count_runs(folder) == 0


@pytest.mark.parametrize("text", ["run_queue: [", "run_quew: {}", "a sentence"])
def test_a_wrong_profile_is_named(tmp_path, text):
    folder = Folder(tmp_path)
    folder.write_text(folder.dagster_home / "dagster.yaml", text)
    with pytest.raises(PtaError, match=r"dagster\.yaml: .* delete it"):
        count_runs(folder)


def test_a_worker_says_what_it_lacks(pta, monkeypatch):
    assert "cluster = true" in pta("worker", exit_status=2).err
    pytest.importorskip("dagster_celery")
    pta.workspace.mkdir(exist_ok=True)
    (pta.workspace / "pta.toml").write_text("cluster = true")
    for name in ("PTA_POSTGRES_URL", "PTA_REDIS_URL"):
        monkeypatch.delenv(name, raising=False)
    assert "PTA_POSTGRES_URL and PTA_REDIS_URL" in pta("worker", exit_status=2).err
