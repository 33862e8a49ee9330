# From the top of the clone: docker build -f deploy/docker/Dockerfile -t prefetchd .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY migrations migrations
COPY prefetchd prefetchd
RUN python -m venv /opt/prefetchd \
    && /opt/prefetchd/bin/pip install --no-cache-dir -c constraints.txt '.[postgres]'

FROM python:3.11-slim-bookworm
# Group proxy has the same number in every Debian and Ubuntu, so Squid's logs can be read.
RUN useradd --system --uid 931 --gid proxy --home-dir /var/lib/prefetchd prefetchd \
    && install -d -o prefetchd -m 700 /var/lib/prefetchd
COPY --from=build /opt/prefetchd /opt/prefetchd
COPY deploy/prefetchd.toml /etc/prefetchd/prefetchd.toml
ENV PATH=/opt/prefetchd/bin:$PATH \
    PREFETCHD_MINING_RETRAIN_EVERY=6h
USER prefetchd
WORKDIR /var/lib/prefetchd
VOLUME /var/lib/prefetchd
HEALTHCHECK CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9315, timeout=5); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["prefetchd"]
CMD ["run"]
