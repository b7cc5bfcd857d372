"""The fleet files that come with the package."""

from __future__ import annotations

from pathlib import Path


def shipped_fleets() -> dict[str, Path]:
    """Return them by name, from `config/` in a checkout or from an install's `share/`."""
    package = Path(__file__).resolve().parents[1]
    installed = [prefix / 'share' / package.name / 'config' for prefix in package.parents]
    for folder in [package.parent / 'config', *installed]:
        if (folder.parent / 'package.xml').is_file():
            return {path.stem: path for path in sorted(folder.glob('*.yaml'))}
    return {}
