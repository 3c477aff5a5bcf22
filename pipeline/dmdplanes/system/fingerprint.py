"""Tells one build of dmdplanes from another, which a version number does not."""

from functools import cache
from pathlib import Path

from xxhash import xxh3_128

_PACKAGE = Path(__file__).parents[1]


@cache
def source_fingerprint() -> str:
    """Of the package's Python source. It is the same on every platform."""
    digest = xxh3_128()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("*.py")):
        digest.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r", b""))
    return digest.hexdigest()
