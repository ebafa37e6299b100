"""Calling the blocks, in one thread or in several processes."""
