from qmimo.diagnosis.recordings import *  # noqa: F403  (moved)
