"""Writes CustomIntegrator programs, for Systems and for walkers. Start reading at `step.py`."""
