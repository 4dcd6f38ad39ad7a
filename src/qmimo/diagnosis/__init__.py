"""Why a block does not fit, in words. Whether it fits is decided in `qmimo.receivers`."""
