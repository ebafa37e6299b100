"""The service that monitors and taps talk to."""
