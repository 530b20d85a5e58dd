"""How far the webhook has come. It is apart from the ledger, so that no receiver holds up a decision."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder


@dataclass
class WebhookCursor:
    """Change it only under the lock `webhook`. It holds no event, so there is nothing in it to forget."""

    # Tells this workspace's messages from another's at the same receiver.
    sender: str
    # Event ids. Up to here, all were delivered or had lapsed.
    done: int
    # The end of the message under way. A retry has the same id, so it must gain no events.
    sending: int
    # The ledger's last, when delivery was last tried. Any that are not done by now were missed.
    tried: int
    behind_since_us: int | None = None
    failure: str | None = None
    # The jobs whose offers were never sent, until a decision has dealt with them.
    left_out: list[int] = field(default_factory=list)

    @classmethod
    def load(cls, folder: Folder) -> Self | None:
        try:
            return cls(**json.loads(_file(folder).read_bytes()))
        except FileNotFoundError:
            return None
        except (ValueError, TypeError):
            raise DamagedFileError(_file(folder), "Delete it to go on from the jobs under way.") from None

    def save(self, folder: Folder) -> None:
        folder.write_text(_file(folder), json.dumps(asdict(self)) + "\n")


def _file(folder: Folder) -> Path:
    return folder.root / "webhook.json"
