"""Live counterparty exposure, CVA and limit monitoring. `xvamon.price` values a book from Python."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xvamon.api import Pricing, price

__all__ = ["Pricing", "price"]


def __getattr__(name: str) -> object:
    """Loads the engine on first use, so that importing the package stays quick."""
    if name in __all__:
        return getattr(import_module("xvamon.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
