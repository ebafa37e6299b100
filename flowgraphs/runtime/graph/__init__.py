"""A flowgraph's structure, its checks, and its division into processes."""
