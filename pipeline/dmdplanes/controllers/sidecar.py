"""The JSON file beside an export, which gives its layout and its timing."""

import json
from pathlib import Path
from typing import Any

_KEYS_OF_EVERY_VERSION = {"device", "columns", "rows", "planes", "sequence", "durations_s"}


def sidecar_path(export: Path) -> Path:
    return Path(f"{export}.json")


def read_sidecar(export: Path) -> dict[str, Any] | None:
    """None if there is none, or if the file of that name is not one of ours."""
    try:
        path = sidecar_path(export)
        document = json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError, RecursionError):
        return None
    is_ours = isinstance(document, dict) and document.keys() >= _KEYS_OF_EVERY_VERSION
    return document if is_ours else None
