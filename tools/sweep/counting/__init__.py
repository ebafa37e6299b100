"""Counting the payload blocks of one point, and deciding when there are enough."""
