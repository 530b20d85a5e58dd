import dagster as dg

from pta_pipeline.orchestration.assets.partitions import Calendar
from pta_pipeline.orchestration.definitions import build_definitions
from pta_pipeline.settings import Settings
from tests.town import DAY, ZONE, Town, small_city


def test_materializing_without_days_reproduces_nothing(tmp_path):
    folder = Town(tmp_path).ingest(checkins=small_city()).folder
    definitions = build_definitions(folder, Calendar(ZONE, 10, DAY, DAY), Settings())
    result = definitions.resolve_job_def("reproduce").execute_in_process()
    assert "skipped" in result.asset_materializations_for_node("paper_report")[0].metadata
    assert not folder.derived.exists()
    assert not folder.reports.exists()
    graph = definitions.resolve_asset_graph()
    replayed = dg.AssetSelection.groups("tensors", "models", "replay", "evaluation").downstream()
    assert not replayed.resolve(graph) & dg.AssetSelection.groups("reproduction").resolve(graph)
