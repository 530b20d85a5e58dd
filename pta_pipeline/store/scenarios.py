"""The register of scenarios: which settings each name stands for, and so which stored rows it shows."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder


@dataclass(frozen=True)
class Registration:
    # What was asked for, on top of `pta.toml`.
    overrides: Mapping[str, Any]
    # Every setting, as it was when the scenario last ran.
    settings: Mapping[str, Any]
    # Stage → the variant that holds the scenario's rows.
    variants: Mapping[str, str]


def registered(folder: Folder) -> dict[str, Registration]:
    try:
        entries = json.loads(folder.scenarios_file.read_bytes())
        return {name: Registration(**entry) for name, entry in sorted(entries.items())}
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, AttributeError):
        advice = "Restore it from a backup, or delete it and run each scenario again; results are reused."
        raise DamagedFileError(folder.scenarios_file, advice) from None


def register(folder: Folder, name: str, registration: Registration) -> Registration | None:
    """Returns what the name stood for until now."""
    with folder.lock("scenarios"):
        entries = registered(folder)
        previous = entries.get(name)
        if previous != registration:
            entries[name] = registration
            text = json.dumps({name: asdict(entry) for name, entry in entries.items()}, indent=1)
            folder.write_text(folder.scenarios_file, text)
    return previous
