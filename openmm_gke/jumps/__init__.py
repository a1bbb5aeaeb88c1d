"""Monte Carlo jumps over torsional barriers: which bonds turn, how, and what is proposed. It knows no Context."""

from .choice import Jumps

__all__ = ["Jumps"]
