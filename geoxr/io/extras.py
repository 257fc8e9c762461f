"""The libraries that only some uses need, and how to install them."""

import importlib
from typing import Any

from geoxr.errors import refusal
from geoxr.notices import Notice

# geoxr is not on PyPI, so the install line names the libraries of each extra in pyproject.toml.
EXTRAS = {
    "gis": ["pyogrio>=0.10", "rasterio>=1.4.2"],
    "distributed": ["distributed>=2025.1"],
}


def optional(module: str, purpose: str | Notice) -> Any:
    """Import a module of an extra, or say that `purpose` needs it and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        extra = next(
            name
            for name, needs in EXTRAS.items()
            if any(need.startswith(f"{library}>") for need in needs)
        )
        line = " ".join(f'"{need}"' for need in EXTRAS[extra])
        raise refusal(
            "file.missing_extra", purpose=purpose, library=library, extra=extra, requirements=line
        ) from error
