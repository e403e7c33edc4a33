# From the root of a checkout: docker build -f cluster/Dockerfile -t probesim-ray .
FROM rayproject/ray:2.61.0-py311-cpu

WORKDIR /home/ray/probesim-ray
COPY --chown=ray pyproject.toml README.md ./
COPY --chown=ray probesim_ray probesim_ray
COPY --chown=ray jobs jobs
RUN pip install --no-cache-dir ".[s3]"
# The cache is for the processor that builds the image. On another model, a node compiles once more.
RUN probesim compile
