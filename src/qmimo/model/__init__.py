"""The system that the paper studies: users, channel, noise and ADCs."""
