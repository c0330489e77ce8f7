FROM python:3.13-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY migrations migrations
COPY app app
# For a processor without AVX2: --build-arg 'POLARS=polars[rtcompat]'
ARG POLARS=polars
RUN python -m venv /opt/fractile \
    && /opt/fractile/bin/pip install --no-cache-dir --constraint constraints.txt . "$POLARS"

FROM python:3.13-slim
# LightGBM needs OpenMP. Debian keeps only the latest version of a package, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /data --create-home fractile
COPY --from=build /opt/fractile /opt/fractile
ENV PATH=/opt/fractile/bin:$PATH FRACTILE_STORE=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz', timeout=8)"]
ENTRYPOINT ["fractile"]
CMD ["serve", "--host", "0.0.0.0"]
