"""A small synthetic workspace, a platform's feeds, and the rows by which workspaces are compared."""

from datetime import UTC, datetime, timedelta

from pta_pipeline import Workspace
from pta_pipeline.store.folder import Folder
from pta_pipeline.synthetic.city import synthetic_checkins
from pta_pipeline.workflows.ingest import IngestOptions, ingest_files

ZONE = "America/Chicago"
_RESULTS = {
    "assignments": "FROM assignments ORDER BY ALL",
    "metrics": "SELECT * EXCLUDE solve_ms FROM metrics ORDER BY ALL",
    "prediction_quality": "FROM prediction_quality ORDER BY ALL",
    "dispatches": "FROM dispatches ORDER BY ALL",
}


def make_city(root, settings="", **shape):
    """Check-ins from 1 to 14 April 2024."""
    file = root.with_name(f"{root.name}.csv")
    sizes = {"workers": 60, "venues": 150, "categories": 8, "checkins": 1500, "days": 14}
    synthetic_checkins(timezone=ZONE, **sizes | shape).write_csv(file)
    root.mkdir(exist_ok=True)
    (root / "pta.toml").write_text(f"history_weeks = 1\n{settings}\n")
    ingest_files(Folder(root), [file], IngestOptions(timezone=ZONE))
    return root


def results(root):
    return {view: Workspace(root).sql(query).rows() for view, query in _RESULTS.items()}


def stored_days(root):
    """Every day for which anything at all was made."""
    return sorted({record.stem for record in (root / "derived").glob("*/*/*.json")})


def _span(start):
    start = start or datetime.now(UTC) - timedelta(minutes=5)
    return f"{start.isoformat()},{(start + timedelta(hours=2)).isoformat()}"


def workers_csv(*names, start=None):
    rows = [f"{name},41.88,-87.63,{_span(start)}\n" for name in names]
    return "".join(["worker_id,lat,lon,online_from,online_until\n", *rows])


def tasks_csv(*names, start=None):
    rows = [f"{name},Coffee,41.881,-87.631,{_span(start)}\n" for name in names]
    return "".join(["task_id,category,lat,lon,published_at,expires_at\n", *rows])
