"""SigMF recordings of a sample edge."""
