"""The user's own features of categories, from the file that `category_features` names."""

from pathlib import Path

import polars as pl

from pta_pipeline.errors import UsageError
from pta_pipeline.ingest.feature_table import read_feature_table
from pta_pipeline.ingest.unpack import named_errors
from pta_pipeline.settings import Settings
from pta_pipeline.store.files import checksum
from pta_pipeline.store.folder import Folder


def features_digest(folder: Folder, settings: Settings) -> str:
    path = _path(folder, settings)
    return checksum(path) if path else ""


def read_features(folder: Folder, settings: Settings) -> pl.DataFrame | None:
    path = _path(folder, settings)
    if path is None:
        return None
    with named_errors(str(path)):
        return read_feature_table(path)


def _path(folder: Folder, settings: Settings) -> Path | None:
    if settings.category_features is None:
        return None
    path = folder.root / Path(settings.category_features).expanduser()
    if not path.is_file():
        raise UsageError(
            f"category_features: there is no file {path}. A relative path starts at the workspace."
        )
    return path
