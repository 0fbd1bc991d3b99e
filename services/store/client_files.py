"""What the client keeps for itself. It lies outside every store, so no restore turns it back."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

import platformdirs

from hedgetree.services.domain.files import replacing


def folder() -> Path:
    if named := os.environ.get("HEDGETREE_STATE"):
        return Path(named).expanduser()
    # Where state and data share a place, as on macOS, "hedgetree" is the embedded server's home.
    return platformdirs.user_state_path("hedgetree-client", appauthor=False)


def of_store(topic: str, place: str) -> Path:
    name = hashlib.sha256(place.encode(errors="replace")).hexdigest()[:16]
    return folder() / f"{topic}-{name}.json"


def write(file: Path, text: str) -> None:
    with suppress(OSError):
        file.parent.mkdir(0o700, parents=True, exist_ok=True)
    with replacing(file, private=True) as partial:
        partial.write_text(text, encoding="utf-8")
