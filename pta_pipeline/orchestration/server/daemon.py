"""Dagster's daemon, without the waits that it has no settings for."""

import sys

from pta_pipeline.orchestration.dagster_private import run_daemon

if __name__ == "__main__":
    run_daemon(sys.argv[1:], backfill_poll_s=5)
