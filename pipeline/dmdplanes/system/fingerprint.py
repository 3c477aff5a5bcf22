"""Where results are kept between runs, and which build made them, which a version does not tell."""

import os
from functools import cache
from pathlib import Path

from xxhash import xxh3_128

_PACKAGE = Path(__file__).parents[1]
_MEDIA_PACKAGES = (  # Another version of any of these may read a file differently.
    *("av", "h5py", "imagecodecs", "imageio", "numpy", "opencv-python-headless", "pillow"),
    *("pillow-heif", "scipy", "tifffile"),
)


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("DMDPLANES_CACHE") or user_cache_path("dmdplanes"))


@cache
def source_fingerprint() -> str:
    """Of the package's Python source. It is the same on every platform."""
    digest = xxh3_128()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("*.py")):
        digest.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r", b""))
    return digest.hexdigest()


def package_versions() -> str:
    """Of dmdplanes and the libraries that read media."""
    from importlib.metadata import distributions

    return ", ".join(
        f"{name} {next((own.version for own in distributions(name=name)), 'missing')}"
        for name in ("dmdplanes", *_MEDIA_PACKAGES)
    )
