"""From the flags of a sweep to its points, each with its scheme and its graph."""
