"""The workspace's own Dagster instance."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from pta_pipeline.shipped import shipped_folder
from pta_pipeline.store.folder import Folder


@contextmanager
def open_instance(folder: Folder) -> Iterator[dg.DagsterInstance]:
    # Two first runs at once would both try to create Dagster's tables.
    with folder.lock("dagster_home"):
        if not (folder.dagster_home / "dagster.yaml").exists():
            shutil.copytree(shipped_folder("dagster_home"), folder.dagster_home, dirs_exist_ok=True)
        instance = dg.DagsterInstance.from_config(str(folder.dagster_home))
    with instance:
        yield instance
