"""Edges over ZeroMQ: the wire format, connections and keys."""
