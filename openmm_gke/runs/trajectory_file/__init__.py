"""Reads the trajectories of any program, and checks what their files claim."""

from .file import TrajectoryFile

__all__ = ["TrajectoryFile"]
