# From the checkout:  micromamba create -f environment.yml && micromamba activate gridcal
name: gridcal
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11
  - charset-normalizer>=3.4
  - cloudpickle>=3.0
  - dask-core>=2025.5
  - distributed>=2025.5
  - fsspec>=2025.3
  - google-crc32c>=1.6
  - jinja2>=3.1
  - markupsafe>=2.1
  - matplotlib-base>=3.9
  - netcdf4>=1.7
  - numba>=0.61
  - numcodecs>=0.14
  - numpy>=2.0
  - pandas>=2.2
  - pint>=0.24.4
  - psutil>=5.9
  - pyarrow>=17
  - pydantic>=2.8
  - python-eccodes>=2.43
  - pyproj>=3.7
  - rich>=13.7
  - scipy>=1.15
  - typer>=0.17.5
  - urllib3>=2.2
  - xarray>=2025.7
  - zarr>=3.1.3
  # The explorer and the notebooks
  - bokeh>=3.7
  - cfgrib>=0.9.15
  - jupyterlab>=4.3
  - panel>=1.7
  - pip
  - pip:
      - .
