"""What a user can choose about the surrogates."""

from msgspec import Struct


class SurrogateSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[surrogates]` table."""

    enabled: bool = True
    train: bool = True
    """Whether networks are trained. Without them the anchors serve alone, over a smaller range."""
    store: str | None = None
    """The folder in which a worker keeps its networks; by default, under the user's cache folder."""
