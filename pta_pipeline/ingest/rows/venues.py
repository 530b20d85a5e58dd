"""Joins check-ins to venues: by id where they have one, else by distance and name."""

import re
import unicodedata
from functools import cached_property
from html import unescape
from typing import Any

import numpy as np
import polars as pl

from pta_pipeline.base.geo import points_km
from pta_pipeline.base.wall_time import wall_date

POSITION_ID_PREFIX = "at:"
_MATCH_ROWS = 5_000  # Bounds the memory that the lists of nearby venues take.


def position_id() -> pl.Expr:
    """A venue id for a bare position. Points within about ten metres share it."""
    lat, lon = (
        pl.col(name).round(4).cast(pl.Decimal(8, 4), strict=False).cast(pl.String) for name in ("lat", "lon")
    )
    return pl.format(POSITION_ID_PREFIX + "{},{}", lat, lon)


class Venues:
    def __init__(self, rows: pl.DataFrame, fingerprint: str, match_m: float) -> None:
        """Of several rows for one venue, the first with a category counts."""
        rows = rows.with_columns(pl.col("venue_id").fill_null(position_id()))
        rows = rows.sort(pl.col("category").is_null(), maintain_order=True)
        self._rows = rows.unique("venue_id", keep="first", maintain_order=True)
        self._match_km = match_m / 1000
        self.fingerprint = f"{fingerprint}/{match_m:g}"

    def by_id(self, venue_ids: pl.Series) -> pl.DataFrame:
        """For each id its venue, or a row of nulls."""
        wanted = self._rows.filter(pl.col("venue_id").is_in(venue_ids.unique().implode()))
        ids = venue_ids.to_frame("wanted")
        return ids.join(
            wanted, left_on="wanted", right_on="venue_id", how="left", maintain_order="left", coalesce=False
        )

    def nearest(self, checkins: pl.DataFrame) -> pl.DataFrame:
        """For each check-in the venue in reach that its `text` names, else the nearest, or a row of nulls."""
        choices = [choice for rows in checkins.iter_slices(_MATCH_ROWS) for choice in self._choose(rows)]
        return self._placed.select(pl.all().gather(pl.Series(choices, dtype=pl.Int64)))

    def _choose(self, checkins: pl.DataFrame) -> list[int | None]:
        points = points_km(checkins["lat"].to_numpy(), checkins["lon"].to_numpy())
        days = wall_date(checkins["checked_in_at"]).to_physical()
        choices: list[int | None] = []
        in_reach = self._tree.query_ball_point(points, self._match_km, return_sorted=True)
        for point, found, day, text in zip(points, in_reach, days, checkins["text"], strict=True):
            near = np.array(found, dtype=np.int64)
            near = near[self._last_days[near] >= day]
            near = near[np.square(self._tree.data[near] - point).sum(axis=1).argsort(kind="stable")]
            choices.append(self._named(near.tolist(), text) if len(near) else None)
        return choices

    def _named(self, nearest_first: list[int], text: str | None) -> int:
        if not text or len(nearest_first) == 1:
            return nearest_first[0]
        # In "I'm at NAME (ADDRESS)", the address often names the street or building, which are venues too.
        stated = re.search(r"(?:I.m at|\(@) ([^(]+)", text)
        for words in map(_words, [stated[1], text] if stated else [text]):
            named = [venue for venue in nearest_first if self._names[venue] in words]
            if named:
                return min(
                    named, key=lambda venue: (words.index(self._names[venue]), -len(self._names[venue]))
                )
        return nearest_first[0]

    @cached_property
    def _placed(self) -> pl.DataFrame:
        return self._rows.drop_nulls("lat")

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # Slow to import, and a join by id does without.

        return KDTree(points_km(self._placed["lat"].to_numpy(), self._placed["lon"].to_numpy()))

    @cached_property
    def _last_days(self) -> Any:
        return self._placed["closed_on"].to_physical().fill_null(np.iinfo(np.int32).max).to_numpy()

    @cached_property
    def _names(self) -> list[str]:
        return [_words(name) if name else "  " for name in self._placed["name"]]


def _words(text: str) -> str:
    """Without case, accents and punctuation, and with a space at each end so that only whole words match."""
    letters = re.sub(r"['’\u0300-\u036f]", "", unicodedata.normalize("NFKD", unescape(text)).casefold())
    return " " + " ".join(re.findall(r"\w+", letters)) + " "
