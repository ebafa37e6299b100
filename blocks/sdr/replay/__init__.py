"""Recording the frames of the ideal link as SigMF, and playing them into a receiver."""
