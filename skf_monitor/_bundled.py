"""Where the templates and the demo's records are, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def bundled(*parts: str) -> Path:
    """The path of a shipped file, as in `bundled("models", "dam.toml")`."""
    checkout = _PACKAGE.parent
    installed = _PACKAGE / "_data"
    return (installed if installed.is_dir() else checkout).joinpath(*parts)
