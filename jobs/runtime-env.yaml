# For `ray job submit` from the root of a checkout. Nodes need only Python and Ray: the code is
# uploaded, and each node installs the libraries once.
working_dir: .
excludes: [/.git, /benchmarks, /docs, /tests]
pip:
  - aiohttp>=3.12
  - botocore>=1.35.21
  - click>=8.2
  - cloup>=3.0.7
  - filelock>=4.7
  - fsspec>=2025.3
  - numba>=0.61,<0.69
  - numpy>=2.0
  - platformdirs>=4.4
  - psutil>=5.9
  - pyarrow>=18
  - s3fs>=2025.3
  - tenacity>=8.2
  - tqdm>=4.66
  - xxhash>=3.4
  # For Delta tables, add deltalake>=1.7; for Azure, adlfs; for Google Cloud Storage, gcsfs.
