# Every compiled dependency has a wheel for amd64 and arm64, so neither stage needs a compiler.
FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY drivers drivers
COPY controller controller
RUN python -m venv /opt/emsd \
    && /opt/emsd/bin/pip install --no-cache-dir --constraint constraints.txt ".[all]"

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
