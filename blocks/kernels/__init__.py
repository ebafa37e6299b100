"""The kernel compiler, with its cache and vector code, and the random generators."""
