"""The views for a terminal: summaries, tables, progress and the live view."""
