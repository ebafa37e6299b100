"""Where samples come from and go to: streams, files and sound."""
