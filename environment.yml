# conda env create -f environment.yml && conda activate qmimo && snakemake --cores 2
# A test keeps this list in step with pyproject.toml.
name: qmimo
channels: [conda-forge, bioconda, nodefaults]
dependencies:
  - python>=3.11
  - filelock>=3.16
  - h5py>=3.11
  - ipykernel>=6.29
  - jinja2>=3.1
  - matplotlib>=3.9
  - mistune>=3.0
  - nbconvert>=7.16
  - netcdf4>=1.7.1
  - numba>=0.61
  - numpy>=2.0
  - papermill>=2.6
  - pydantic>=2.9
  - pyyaml>=6.0
  - rich>=13.7
  - scipy>=1.14
  - snakemake-executor-plugin-cluster-generic>=1.0.9
  - snakemake-executor-plugin-slurm>=2.0
  - snakemake>=9.10,<10
  - threadpoolctl>=3.5
  - typer>=0.15
  - xarray>=2024.10
  - pip
  - pip: [--editable .]
