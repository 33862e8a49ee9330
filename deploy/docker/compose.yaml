# STATUS_TOKEN=$(openssl rand -hex 24) docker compose -f deploy/docker/compose.yaml up --build
name: prefetchd

services:
  squid:
    build:
      context: ..
      dockerfile: docker/squid.Dockerfile
    ports:
      - "127.0.0.1:3128:3128"
      - "127.0.0.1:9315:9315"
    volumes:
      - logs:/var/log/squid
    restart: unless-stopped

  prefetchd:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    # Squid's own loopback, so that 127.0.0.2 is ours alone.
    network_mode: service:squid
    depends_on:
      squid:
        condition: service_started
        restart: true
    environment:
      PREFETCHD_STATUS_LISTEN: "0.0.0.0:9315"
      PREFETCHD_STATUS_TOKEN: "${STATUS_TOKEN:?set STATUS_TOKEN to a secret of 16 characters or more}"
    volumes:
      - logs:/var/log/squid:ro
      - state:/var/lib/prefetchd
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

volumes:
  logs:
  state:
