"""Imports what runs need, once, in the process from which they are forked.

It must compute nothing: a pool of threads, such as that of Polars, does not survive a fork.
"""

import gc
from importlib import import_module

# Dagster imports the last two as it opens an instance.
for _module in (
    "pta_pipeline.orchestration.location",
    "pta_pipeline.orchestration.history",
    "pta_pipeline.workflows.platform.polling",
    "dotenv",
    "upath",
):
    import_module(_module)
# A run's search for garbage would otherwise visit all of this, and copy the pages that it shares.
gc.freeze()
