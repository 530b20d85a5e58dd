import pytest

from pta_pipeline import PtaError
from tests.town import DAY, small_city

CLEAN = "category,risk,skill\nCoffee,0.5,1\nLunch,1.5,\nParcels,2.5,3\n"


def context(town, content):
    (town.path / "features.csv").write_bytes(content)
    with town.pipeline(category_features="features.csv") as pipeline:
        return pipeline.load("category_context", DAY).frames["entries"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").replace("category", " Category").encode("utf-16"),
        ("Our features\n\n" + CLEAN.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
    ],
)
def test_the_users_features_join_the_ten_however_they_were_saved(town, content):
    entries = context(town.ingest(checkins=small_city()), content)
    risk = dict(entries.filter(feature="risk").select("category", "value").iter_rows())
    assert (entries["feature"].n_unique(), risk["Coffee"], risk["Lunch"], risk["Parcels"]) == (12, 0, 0.5, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Dinner,high,1\n", "line 5: risk is 'high', not a number"),
        (CLEAN + "Lunch,1,1\n", "line 5: 'Lunch' has a row already"),
        (CLEAN.replace("category", "kind"), "one `category` column"),
    ],
)
def test_a_changed_file_is_read_again_and_its_fault_is_named(town, text, message):
    context(town.ingest(checkins=small_city()), CLEAN.encode())
    with pytest.raises(PtaError, match=rf"features\.csv.*{message}"):
        context(town, text.encode())
