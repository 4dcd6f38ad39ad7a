# About an hour on two cores. results/archive comes from this preset.
run: precise
