# conda env create -f environment.yml && conda activate qmimo && snakemake --cores 2
# A test keeps this list in step with pyproject.toml.
name: qmimo
channels: [conda-forge, nodefaults]
dependencies:
  - python>=3.11,<3.15
  - cloudpickle>=3.0
  - h5py>=3.12.1
  - ipykernel>=6.29
  - jinja2>=3.1
  - joblib>=1.5
  - latex2mathml>=3.77
  - matplotlib-base>=3.9
  - mistune>=3.0
  - nbconvert-core>=7.16
  - netcdf4>=1.7.1
  - numba>=0.61,<0.69
  - numpy>=2.0
  - papermill>=2.6
  - pydantic>=2.9
  - pyyaml>=6.0
  - rich>=13.7
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66.3
  - typer>=0.18
  - xarray>=2025.9.1
  - pip
  # qmimo itself, and Snakemake with its plugins, which conda-forge lacks
  - pip: ["--editable .[workflow]"]
