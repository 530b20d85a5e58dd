"""The files of a reproduction."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

import polars as pl
import vl_convert

from pta_pipeline.evaluation.bootstrap import Estimate
from pta_pipeline.evaluation.paper.claims import (
    HELD,
    NEGLIGIBLE,
    NEGLIGIBLE_CPU,
    NOT_HELD,
    PAPER_ERRORS,
    TOO_CLOSE,
    label,
)
from pta_pipeline.evaluation.paper.sweeps import TASK_COUNTS, USUAL_TASK_COUNT
from pta_pipeline.report.page import render
from pta_pipeline.report.paper.figures import MEASURES, paper_figures
from pta_pipeline.report.text_formats import safe_csv
from pta_pipeline.report.wording import with_interval


def claims_table(claims: pl.DataFrame) -> pl.DataFrame:
    """With each change and its interval as text."""
    figures = claims.select("change", "low", "high").iter_rows()
    changes = [with_interval(Estimate(*each), "+.1%") for each in figures]
    return claims.select("experiment", "claim", "measured", change=pl.Series(changes), verdict="verdict")


def claims_tally(claims: pl.DataFrame) -> str:
    count = Counter(claims["verdict"])
    return (
        f"Of {len(claims)} claims, {count[HELD]} held, {count[NOT_HELD]} did not "
        f"and {count[TOO_CLOSE]} {'is' if count[TOO_CLOSE] == 1 else 'are'} too close to tell."
    )


def paper_files(
    tables: Mapping[str, pl.DataFrame], claims: pl.DataFrame, manifest: Mapping[str, Any]
) -> dict[str, str]:
    """The text of each file, by name. `tables` holds each experiment's."""
    svgs = {
        name: vl_convert.vegalite_to_svg(spec, allowed_base_urls=[])
        for name, spec in paper_figures(tables).items()
    }
    page = render(
        "paper.html",
        tally=claims_tally(claims),
        claims=claims_table(claims).to_dicts(),
        changes=dict(claims.select("claim", "change").iter_rows()),
        negligible=NEGLIGIBLE,
        negligible_cpu=NEGLIGIBLE_CPU,
        tables=tables,
        svgs=svgs,
        measures=MEASURES,
        label=label,
        paper_errors=PAPER_ERRORS,
        task_counts=TASK_COUNTS,
        usual_task_count=USUAL_TASK_COUNT,
        manifest=manifest,
    )
    return {
        **{f"{name}.csv": safe_csv(table) for name, table in {**tables, "claims": claims}.items()},
        **{f"{name}.svg": svg for name, svg in svgs.items()},
        "manifest.json": json.dumps(manifest, indent=2, ensure_ascii=False) + "\n",
        "report.html": page,
    }
