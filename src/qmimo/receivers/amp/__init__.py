"""Algorithm 1, tuned: `schemes` is the way in, and `receivers.plain` the readable twin."""
