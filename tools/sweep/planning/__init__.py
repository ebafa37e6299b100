"""Turns the flags of a sweep into its points, each with its scheme and its graph."""
