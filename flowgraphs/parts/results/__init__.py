"""A link's figures. Each is true of what ran, or is None with a reason."""
