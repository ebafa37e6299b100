"""The air link: a transmitter and a receiver that share nothing but samples."""
