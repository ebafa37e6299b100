"""A file with no way back: every round is sent, and the receiver combines what it finds."""
