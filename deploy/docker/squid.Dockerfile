FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends squid \
    && rm -rf /var/lib/apt/lists/*
COPY squid/prefetchd.conf /etc/squid/conf.d/prefetchd.conf
COPY docker/users.conf /etc/squid/conf.d/users.conf
USER proxy
CMD ["squid", "-N"]
