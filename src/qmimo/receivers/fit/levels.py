from qmimo.diagnosis.channels import channels_warning  # noqa: F401  (moved)
