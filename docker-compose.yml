# SKEWD_API_KEYS=... docker compose up --scale worker=3
x-skewd: &skewd
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

x-settings: &settings
  SKEWD_REDIS_URL: redis://redis:6379/0
  SKEWD_SNAPSHOT_RETENTION_DAYS: ${SKEWD_SNAPSHOT_RETENTION_DAYS:-}
  SKEWD_TICK_RETENTION_HOURS: ${SKEWD_TICK_RETENTION_HOURS:-}
  SKEWD_JOB_RETENTION_DAYS: ${SKEWD_JOB_RETENTION_DAYS:-}
  SKEWD_REQUEST_SECONDS: ${SKEWD_REQUEST_SECONDS:-}
  SKEWD_REQUEST_MEMORY_MIB: ${SKEWD_REQUEST_MEMORY_MIB:-}
  SKEWD_REQUEST_PROCESSES: ${SKEWD_REQUEST_PROCESSES:-}
  SKEWD_CONNECTIONS: ${SKEWD_CONNECTIONS:-}
  SKEWD_STALL_SECONDS: ${SKEWD_STALL_SECONDS:-}
  SKEWD_STALE_SECONDS: ${SKEWD_STALE_SECONDS:-}
  SKEWD_API_PROCESSES: ${SKEWD_API_PROCESSES:-}
  SKEWD_JOB_SECONDS: ${SKEWD_JOB_SECONDS:-}
  SKEWD_QUEUE_DEPTH: ${SKEWD_QUEUE_DEPTH:-}
  SKEWD_CACHED_MARKETS: ${SKEWD_CACHED_MARKETS:-}
  SKEWD_WORKERS: ${SKEWD_WORKERS:-}
  SKEWD_CORS_ORIGINS: ${SKEWD_CORS_ORIGINS:-}
  SKEWD_ACCESS_LOG: ${SKEWD_ACCESS_LOG:-}

services:
  api:
    <<: *skewd
    command: [serve, --workers, "0"]
    environment:
      <<: *settings
      SKEWD_API_KEYS: ${SKEWD_API_KEYS:?set SKEWD_API_KEYS to one or more keys, comma separated}
    ports: ["8000:8000"]
    networks: [default, store]

  worker:
    <<: *skewd
    command: [worker]
    environment: *settings
    healthcheck:
      disable: true
    networks: [store]

  redis:
    image: redis:7.4-alpine
    command: [redis-server, /etc/redis.conf, --maxmemory, "${SKEWD_STORE_MEMORY_MIB:-2048}mb"]
    restart: unless-stopped
    volumes:
      - ./docker/redis.conf:/etc/redis.conf:ro
      - redis:/data
    healthcheck:
      # redis-cli exits with 0 even while Redis is loading its data.
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      start_period: 5m
      interval: 5s
    networks: [store]

networks:
  store:
    internal: true

volumes:
  redis:
