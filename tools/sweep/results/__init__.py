"""What a sweep writes: rows, result files and checkpoints."""
