"""Run folders, their summaries, and the check of a device."""
