# The image for cluster/kubernetes.yaml. From the project's root:
#
#     docker build --file cluster/Dockerfile --tag REGISTRY/ccil-rllib:TAG .
#
# For your own task, build on this image: install its packages, and copy its folder into /home/ccil.
FROM python:3.11-slim

# KubeRay's health checks call wget.
RUN apt-get update && apt-get install --yes --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

# Set this to PyTorch's CPU index to leave out several gigabytes of CUDA, which is never used.
ARG PIP_EXTRA_INDEX_URL=""
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY ccil_rllib /src/ccil_rllib
COPY examples /src/examples
COPY tune_configs /src/tune_configs
COPY benchmarks/demos /src/benchmarks/demos
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src && rm -rf /src

RUN useradd --create-home --uid 1000 ccil
USER 1000
WORKDIR /home/ccil
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=nowhere MLFLOW_DISABLE_TELEMETRY=true
# Without the first file, Ray's head asks the clouds' metadata addresses where it runs.
RUN echo '{}' > ray_bootstrap_config.yaml && python -m ccil_rllib.tasks.safety_install && ccil examples .
