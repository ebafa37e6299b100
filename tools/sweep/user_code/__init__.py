"""A user's classes, functions and files: sending them to workers, and noticing edits."""
