"""Another program as the channel of the ideal link."""
