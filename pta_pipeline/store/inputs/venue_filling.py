"""Fills in the venues and categories of stored check-ins."""

from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl

from pta_pipeline.errors import PtaError
from pta_pipeline.ingest.formats.unpack import InputFile
from pta_pipeline.ingest.reader import Report
from pta_pipeline.ingest.rows.venues import POSITION_ID_PREFIX, Venues
from pta_pipeline.store.inputs.ingested_files import Source
from pta_pipeline.store.inputs.writer import InputWriter


def fill_in_venues(
    writer: InputWriter, venues: Venues, file: InputFile, reports: Sequence[Report]
) -> list[Report]:
    """The venues become a source of their own, so that taking them out again undoes this."""
    days = writer.before.parts("checkins")
    if not days:
        raise PtaError("There are no check-ins to fill in. Ingest them first, or together with --venues.")
    report = reports[0]
    source = next(
        iter(writer.sources((pl.col("kind") == "venues") & (pl.col("fingerprint") == file.fingerprint))), None
    )
    if source is None:
        number = writer.next_source()
        source = Source(
            number,
            number,
            file.name,
            file.origin,
            "venues",
            report.layout,
            datetime.now(UTC),
            file.fingerprint,
        )
        source.rows, source.kept, source.rejects = report.rows, report.kept, report.rejects
        source.filtered = report.filtered
    lost, filled_days, wanting, filled = writer.lost_parts(source), set(), [], []

    def change(day: str, rows: pl.DataFrame) -> pl.DataFrame | None:
        is_ours = pl.col("filled_by").eq_missing(source.number)
        earlier, others = rows.filter(is_ours), rows.filter(~is_ours)
        bare = others.filter(pl.col("category").is_null() & pl.col("filled_by").is_null())
        fills = _filled(bare, venues).with_columns(filled_by=pl.lit(source.number, pl.Int32))
        open_rows = rows.filter(pl.col("is_current") & pl.col("category").is_null())
        wanting.append(open_rows.height)
        filled.append(open_rows.join(fills, on=["source", "position"], how="semi").height)
        if fills.height:
            filled_days.add(f"checkins/{day}")
        old, new = (each.drop("is_current").sort("source", "position") for each in (earlier, fills))
        return None if old.equals(new) and f"checkins/{day}" not in lost else pl.concat([others, fills])

    writer.rewrite("checkins", days, change, settled=[source.number])
    if writer.after.tables != writer.before.tables:
        source.parts = sorted(filled_days)
        writer.record([source])
    share = f" ({sum(filled) / sum(wanting):.1%} matched)" if sum(wanting) else ""
    report.note = f"filled in {sum(filled):,} of {sum(wanting):,} stored check-ins without a category{share}"
    return list(reports)


def _filled(checkins: pl.DataFrame, venues: Venues) -> pl.DataFrame:
    """Copies of those check-ins for which the venues have a category."""
    is_bare = pl.col("venue_id").str.starts_with(POSITION_ID_PREFIX)
    named, bare = checkins.filter(~is_bare), checkins.filter(is_bare)
    named = named.with_columns(venues.by_id(named["venue_id"])["category"])
    nearest = venues.nearest(bare.with_columns(text=pl.lit(None, pl.String)))
    return pl.concat([named, bare.with_columns(nearest["venue_id"], nearest["category"])]).drop_nulls(
        "category"
    )
