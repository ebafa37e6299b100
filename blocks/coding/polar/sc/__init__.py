"""The successive-cancellation decoder."""
