"""The code location of `pta ui` on one machine. Its runs are forked from a process with all imported."""

import multiprocessing

from pta_pipeline.orchestration.dagster_private import fork_runs
from pta_pipeline.orchestration.location import defs as defs

# Each run loads this module too.
if multiprocessing.parent_process() is None:
    fork_runs(preload=["pta_pipeline.orchestration.server.preload"])
