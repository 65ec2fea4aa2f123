# SKEWD_API_KEYS=... docker compose up --scale worker=3
x-skewd: &skewd
  build: .
  image: skewd
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  api:
    <<: *skewd
    command: [serve, --workers, "0"]
    environment:
      SKEWD_REDIS_URL: redis://redis:6379/0
      SKEWD_API_KEYS: ${SKEWD_API_KEYS:?set SKEWD_API_KEYS to one or more keys, comma separated}
    ports: ["8000:8000"]
    networks: [default, store]

  worker:
    <<: *skewd
    command: [worker]
    environment:
      SKEWD_REDIS_URL: redis://redis:6379/0
    healthcheck:
      disable: true
    networks: [store]

  redis:
    image: redis:7.4-alpine
    command: [redis-server, /etc/redis.conf]
    restart: unless-stopped
    volumes:
      - ./docker/redis.conf:/etc/redis.conf:ro
      - redis:/data
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
    networks: [store]

networks:
  store:
    internal: true

volumes:
  redis:
