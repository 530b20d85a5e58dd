"""Invented daily totals, for comparisons whose answer is plain."""

import polars as pl


def daily(successes, *, offers=100, judged=None, served=50, km=2.0, gini=0.4):
    return pl.DataFrame({"successes": successes}).with_columns(
        offers=offers,
        judged=offers if judged is None else judged,
        distance_km=km * offers,
        tasks=80,
        tasks_served=served,
        gini=gini,
    )
