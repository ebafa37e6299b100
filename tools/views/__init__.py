"""What people see in a terminal: summaries, tables, progress and the live view."""
