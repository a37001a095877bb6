# Every compiled dependency has a wheel for amd64 and arm64, so neither stage needs a compiler.
FROM python:3.11-slim-bookworm AS build
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY drivers /src/drivers
COPY controller /src/controller
COPY config/sites /src/config/sites
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends binutils && rm -r /var/lib/apt/lists/*
RUN python -m venv /opt/emsd \
    && /opt/emsd/bin/pip install --no-cache-dir --no-compile --constraint /src/constraints.txt "/src[all]" \
    && /opt/emsd/bin/pip uninstall --yes scs osqp sparsediffpy narwhals setuptools pip

# SCS, OSQP and sparsediffpy are solvers that CVXPY requires, but emsd never calls. Also unused and removed:
# all of Plotly but its script, pvlib's data, fontTools' optional C modules, tests, C sources and debug symbols.
# Libraries that only an extra loads get no bytecode. The imports at the end fail if too much is gone.
WORKDIR /opt/emsd/lib/python3.11/site-packages
RUN mv plotly/package_data/plotly.min.js . && rm -r plotly pvlib/data \
    && mkdir -p plotly/package_data && mv plotly.min.js plotly/package_data && touch plotly/__init__.py \
    && find . -type d -name tests -prune -exec rm -r {} + \
    && find . -type f -regex '.*\.\(c\|cpp\|h\|hpp\|pyx\|pxd\|pyi\|a\)' -delete \
    && find fontTools -name '*.so' -delete \
    && find _cvxcore* qdldl* kiwisolver pymoo yaml -name '*.so' -exec strip --strip-debug {} + \
    && python -m compileall -q \
        -x '^\./(dask|distributed|fontTools|h5py|matplotlib|niapy|pandas|PIL|pvlib|pygments|pymoo|tornado)/' . \
    && /opt/emsd/bin/python -B -c "import cvxpy, distributed, highspy, niapy.task, ocpp, pvlib, pymoo.optimize"

FROM python:3.11-slim-bookworm
RUN useradd --system --uid 10001 --user-group --groups dialout emsd \
    && install --directory --owner emsd --group emsd /var/lib/emsd
COPY --from=build /opt/emsd /opt/emsd
COPY config /etc/emsd
ENV PATH=/opt/emsd/bin:$PATH \
    STATE_DIRECTORY=/var/lib/emsd \
    HEALTH_URL=http://127.0.0.1:8080/healthz
USER 10001
VOLUME /var/lib/emsd
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(os.environ['HEALTH_URL'], timeout=5)"]
ENTRYPOINT ["emsd"]
CMD ["run", "/etc/emsd/site.yaml"]
