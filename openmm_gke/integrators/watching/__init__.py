"""Follows a run, and only warns."""
