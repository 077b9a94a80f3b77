# The packages of pyproject.toml, extras included, for conda. tests/test_project.py checks that they agree.
name: rtdkit
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cloudpickle>=3.0
  - distributed>=2024.8
  - furo>=2024.8.6
  - hypothesis>=6.140
  - ipykernel>=6.29
  - ipywidgets>=8.1
  - jupyterlab>=4.2
  - lazy-loader>=0.4
  - loky>=3.5
  - matplotlib>=3.10.7
  - mypy>=1.11
  - myst-parser>=4.0
  - nbconvert>=7.16.5
  - nbval>=0.11
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - papermill>=2.6
  - psutil>=6.0
  - pyarrow>=17
  - pytest-xdist>=3.6
  - pytest>=8
  - pyyaml>=6.0.1
  - ruff>=0.6
  - scipy>=1.14
  - seaborn>=0.13.2
  - sphinx>=8.0
  - tqdm>=4.66
  - typer>=0.24
  - pip
  - pip:
      - python-sat>=1.8.dev13
      - --editable .
