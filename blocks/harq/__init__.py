"""The blocks that encode, puncture, combine and decode, for any family of codes."""
