"""The live page: a client of the control protocol that serves a browser. See docs/watching.md."""
