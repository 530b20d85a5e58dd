import pytest

from pta_pipeline.errors import UsageError
from pta_pipeline.workflows.inbox import ingest_inbox
from tests.town import ZONE, at

READING = """inbox_quiet_s = 0
[reading.tasks]
columns = { task_id = "nr", category = "art", published_at = "ab", expires_at = 6 }
source_timezone = "UTC"
bbox = [-88, 40, -86, 42]
[reading.outcomes]
statuses = { erledigt = "completed" }
"""
TASKS = """nr,art,lat,lon,ab,zz
{},Post,41,-87,2024-04-10 14:01,2024-04-10 16:00
far,Post,1,1,2024-04-10 14:01,2024-04-10 16:00
"""
SOURCE = '[sources.a]\nkind = "tasks"\nquery = "q"\nchanged_column = "c"\n'


def test_the_inbox_reads_a_platforms_own_headers_and_words(town, configure):
    configure(READING)
    (town.folder.inbox / "tasks").mkdir(parents=True)
    (town.folder.inbox / "tasks/a.csv").write_text(TASKS.format("t"))
    (town.folder.inbox / "b.csv").write_text(TASKS.format("u"))
    (town.folder.inbox / "c.csv").write_text("worker_id,task_id,at,status\na,t,2024-04-10 09:30,erledigt\n")
    assert [receipt.text for receipt in ingest_inbox(town.folder) if receipt.is_set_aside] == []
    assert town.sql("SELECT task_id, published_at FROM tasks ORDER BY 1").rows() == [
        (name, at("09:01")) for name in "tu"
    ]
    assert town.sql("FROM outcomes")["status"].to_list() == ["completed"]


def test_the_first_ingest_writes_its_zone_above_the_sections(town):
    town.path.mkdir()
    town.folder.settings_file.write_text(SOURCE)
    town.folder.save_timezone(ZONE)
    assert (town.folder.settings().timezone, list(town.folder.settings().sources)) == (ZONE, ["a"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('webhook_url = "ftp://me:s3cret@host"', "must look like https"),
        ('webhook_url = "https://me:s3cret/x@host"', "must look like https"),
        ('sources = "postgresql://me:s3cret@host"', "as sections"),
        (SOURCE + 'url = "postgresql://me:s3cret@host"', r"\[sources.a\]: Unknown option 'url'"),
        (SOURCE + 'url_env = "postgresql://me:s3cret@host"', "name of an environment variable"),
        (SOURCE + 'webhook_url = "https://host/s3cret"', "above the first section"),
        (SOURCE.replace(".a", '."../a"'), "letters, digits"),
        (SOURCE.replace('query = "q"', ""), "query: Field required"),
        ("[reading.task]", "Did you mean 'tasks'"),
        ('[reading.tasks]\nsource_timezone = "Mars"', "Unknown time zone"),
        ('[reading.tasks]\nyear = "last"', "year: Input should be a valid integer"),
    ],
)
def test_a_wrong_section_is_named_without_its_secrets(configure, text, cause):
    with pytest.raises(UsageError, match=f"pta.toml: .*{cause}") as raised:
        configure(text)
    assert "s3cret" not in str(raised.value)
