"""The audit that the default solver's front passes before it is returned."""

from .front import audited

__all__ = ["audited"]
