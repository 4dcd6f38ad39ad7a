"""The recommended receiver: `receiver` is the way in."""
