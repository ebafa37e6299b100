"""The protocol of air format 2: each burst carries a few more code bits of every payload block."""
