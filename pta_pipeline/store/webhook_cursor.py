"""How far the webhook has come. It is apart from the ledger, so that no receiver holds up a decision."""

import json
from dataclasses import asdict, dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Self

from pta_pipeline.store.files import DamagedFileError
from pta_pipeline.store.folder import Folder


@dataclass(frozen=True)
class Outage:
    """The tries that have failed since a message last got through."""

    url_digest: str
    since_us: int
    tries: int
    # Of the last.
    cause: str
    # When the sensor tries again, and until when the receiver itself asked to be left alone.
    retry_us: int
    hold_us: int
    is_gone: bool


@dataclass
class WebhookCursor:
    """Change it only under the lock `webhook`. It holds no event, so there is nothing in it to forget."""

    # Tells this workspace's messages from another's at the same receiver.
    sender: str
    # Event ids. Up to here, all were delivered, had lapsed or are in `refused`.
    done: int
    # The end of the message under way. A retry has the same id, so it must gain no events.
    sending: int
    # The ledger's last, when delivery was last tried. Any that are not done by now were missed.
    tried: int
    behind_since_us: int | None = None
    outage: Outage | None = None
    # The jobs whose offers never got through, until a decision has dealt with them.
    left_out: list[int] = field(default_factory=list)
    # By id, when each event was set aside that the receiver would not take.
    refused: dict[int, int] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Folder) -> Self | None:
        try:
            stored = json.loads(_file(folder).read_bytes())
            # Format 2 kept the last cause under this name.
            stored.pop("failure", None)
            stored["outage"] = stored.get("outage") and Outage(**stored["outage"])
            stored["refused"] = {int(key): at_us for key, at_us in stored.get("refused", {}).items()}
            return cls(**stored)
        except FileNotFoundError:
            return None
        except (ValueError, TypeError, AttributeError):
            raise DamagedFileError(_file(folder), "Delete it to go on from the jobs under way.") from None

    def save(self, folder: Folder) -> None:
        folder.write_text(_file(folder), json.dumps(asdict(self)) + "\n")

    def outage_at(self, url: str) -> Outage | None:
        """A new URL starts with a clean slate."""
        return self.outage if self.outage and self.outage.url_digest == self.url_digest(url) else None

    def url_digest(self, url: str) -> str:
        """The URL itself may hold a secret."""
        return sha256(f"{self.sender} {url}".encode()).hexdigest()[:16]


def _file(folder: Folder) -> Path:
    return folder.root / "webhook.json"
