# One image for the runner, the Prefect server and Dask, so that their versions cannot differ.
# Build it from the top of the repository: docker build --file infra/Dockerfile --tag priceopt:1.1.0 .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/priceopt \
    && /opt/priceopt/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp priceopt
COPY --from=build /opt/priceopt /opt/priceopt

# Everything that is written goes under /tmp, so the rest can be read-only.
ENV PATH=/opt/priceopt/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    HOME=/tmp \
    DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH=10 \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False \
    NUMBA_CACHE_DIR=/tmp/numba \
    PREFECT_HOME=/tmp/prefect \
    PREFECT_UI_STATIC_DIRECTORY=/tmp/prefect-ui

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false

# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /tmp
CMD ["priceopt", "--help"]
