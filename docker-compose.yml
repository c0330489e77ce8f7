# export POSTGRES_PASSWORD=... FRACTILE_API_KEYS=...
# docker compose up --build --scale worker=2

x-fractile: &fractile
  build: .
  init: true
  # Ten seconds more than open requests get. The parts of a duration add up.
  stop_grace_period: ${FRACTILE_SHUTDOWN_SECONDS:-25}s10s
  restart: unless-stopped
  depends_on:
    database:
      condition: service_healthy

x-settings: &settings
  FRACTILE_DATABASE_URL: postgresql://fractile@database/fractile
  # Apart from the URL, the password may hold any character.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
  # Each of these comes from the shell or from .env, if it is set there.
  FRACTILE_ROOT_PATH:
  FRACTILE_CACHED_MODELS:
  FRACTILE_HEAVY_REQUESTS:
  FRACTILE_DEADLINE_SECONDS:
  FRACTILE_MEMORY_MB:
  FRACTILE_SESSION_HOURS:
  FRACTILE_WORKER_TIMEOUT:
  FRACTILE_SHUTDOWN_SECONDS:
  FRACTILE_KEEP_VERSIONS:
  FRACTILE_KEEP_DAYS:
  FRACTILE_LOG_LEVEL:
  FRACTILE_MAX_UPLOAD_MB:
  FRACTILE_MAX_REQUEST_MB:
  FRACTILE_MAX_ROWS:
  FRACTILE_MAX_COLUMNS:
  FRACTILE_MAX_CELLS:
  FRACTILE_MAX_ITEM_PERIODS:
  FRACTILE_MAX_ITEMS:
  FRACTILE_MAX_FIGURES:
  FRACTILE_MAX_NESTING:
  FRACTILE_MAX_HORIZON:
  FRACTILE_MAX_PROGRAM:
  FRACTILE_MAX_QUEUED:

services:
  database:
    image: postgres:17
    stop_grace_period: 1m
    restart: unless-stopped
    environment:
      POSTGRES_USER: fractile
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "fractile"]
      interval: 5s
      retries: 20

  api:
    <<: *fractile
    command: ["serve", "--host", "0.0.0.0", "--no-worker"]
    environment:
      <<: *settings
      FRACTILE_API_KEYS: ${FRACTILE_API_KEYS:?set FRACTILE_API_KEYS}
      FRACTILE_READ_KEYS: ${FRACTILE_READ_KEYS:-}
    ports:
      # This is plain HTTP, so by default only a proxy on this machine can reach it.
      - "${FRACTILE_ADDRESS:-127.0.0.1}:${FRACTILE_PORT:-8000}:8000"

  worker:
    <<: *fractile
    command: ["worker"]
    environment: *settings
    healthcheck:
      # The image's check asks the API, which a worker does not run.
      disable: true

volumes:
  database:
