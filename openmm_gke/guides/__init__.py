"""Cheap potentials that guide the exact sampling of expensive ones."""

from .adding import add_guide
from .report import GuideReport

__all__ = ["GuideReport", "add_guide"]
