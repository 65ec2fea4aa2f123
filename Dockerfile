# Any Debian-like base with Python 3.11 or later will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /source
RUN python3 -m venv /opt/skewd
COPY pyproject.toml requirements.lock README.md ./
COPY engine engine
COPY app app
COPY skewd skewd
RUN /opt/skewd/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM ${BASE}
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data skewd \
    && install -d -o skewd -g skewd -m 700 /data /var/cache/skewd
COPY --from=build /opt/skewd /opt/skewd
COPY docker/healthcheck.py /opt/skewd/healthcheck.py
ENV PATH=/opt/skewd/bin:${PATH} \
    NUMBA_CACHE_DIR=/var/cache/skewd \
    SKEWD_DATA_DIR=/data \
    SKEWD_HOST=auto
USER 10001:10001
WORKDIR /data
# Kernels are compiled for this processor. On another kind they compile again, in the background, at each start.
RUN skewd compile
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python3", "/opt/skewd/healthcheck.py"]
ENTRYPOINT ["skewd"]
CMD ["serve"]
