"""Flowgraphs and blocks from TOML, from users' files and from the command line."""
