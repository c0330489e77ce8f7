# export POSTGRES_PASSWORD=... FRACTILE_API_KEYS=...
# docker compose up --build --scale worker=2

x-fractile: &fractile
  build: .
  init: true
  restart: unless-stopped
  depends_on:
    database:
      condition: service_healthy

x-database: &database
  FRACTILE_DATABASE_URL: postgresql://fractile@database/fractile
  # Apart from the URL, the password may hold any character.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}

services:
  database:
    image: postgres:17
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
      <<: *database
      FRACTILE_API_KEYS: ${FRACTILE_API_KEYS:?set FRACTILE_API_KEYS}
      FRACTILE_READ_KEYS: ${FRACTILE_READ_KEYS:-}
    ports:
      - "${FRACTILE_PORT:-8000}:8000"

  worker:
    <<: *fractile
    command: ["worker"]
    environment: *database
    healthcheck:
      # The image's check asks the API, which a worker does not run.
      disable: true

volumes:
  database:
