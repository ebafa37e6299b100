"""The design of a scheme: choosing its code and the lengths of its rounds."""
