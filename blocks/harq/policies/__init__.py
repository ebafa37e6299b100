"""ARQ policies: what a NACK reports, and what the sender does about it."""
