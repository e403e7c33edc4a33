# From the root of a checkout: docker build -f cluster/Dockerfile -t probesim-ray .
FROM rayproject/ray:2.61.0-py311-cpu

WORKDIR /home/ray/probesim-ray
COPY --chown=ray pyproject.toml README.md ./
COPY --chown=ray probesim_ray probesim_ray
COPY --chown=ray jobs jobs
RUN pip install --no-cache-dir ".[s3]"
