FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends squid \
    && rm -rf /var/lib/apt/lists/*
COPY squid/*.conf docker/users.conf /etc/squid/conf.d/
USER proxy
CMD ["squid", "-N"]
