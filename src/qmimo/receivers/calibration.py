from qmimo.diagnosis.calibration import calibrate  # noqa: F401  (moved)
