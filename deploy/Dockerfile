# Build from the repository's root: docker build -f deploy/Dockerfile -t shopwatt .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY twin twin
COPY optimisers optimisers
COPY connectors connectors
COPY simulator simulator
COPY shopwatt shopwatt
RUN python -m venv /opt/shopwatt \
    && /opt/shopwatt/bin/pip install --no-cache-dir --constraint constraints.txt '.[modbus,opcua,openadr]'

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/shopwatt /opt/shopwatt
RUN useradd --uid 10001 --home-dir /var/lib/shopwatt --create-home shopwatt
# Kernels are compiled for the processor that runs them, so their cache lives with the state.
ENV PATH=/opt/shopwatt/bin:$PATH \
    XDG_CACHE_HOME=/var/lib/shopwatt/cache \
    SHOPWATT_STORAGE__DIRECTORY=/var/lib/shopwatt/state
USER 10001
VOLUME /var/lib/shopwatt
EXPOSE 8080
HEALTHCHECK --start-period=5m CMD ["python", "-c", \
    "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/healthz', timeout=5)"]
ENTRYPOINT ["shopwatt"]
CMD ["run", "/etc/shopwatt/scenario.toml"]
