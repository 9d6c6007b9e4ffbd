# Embeds $DATA/input into $DATA/corpus, on a queue. The folder must be writable by user 1000.
#   DATA=/path/to/folder docker compose -f docker/compose.corpus.yaml up --build --scale worker=4 --exit-code-from embed
name: tokun-corpus

x-tokun: &tokun
  image: tokun:cpu
  volumes:
    - ${DATA:?set DATA to the folder that holds input}:/data
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  healthcheck:
    disable: true # the image's own check is for the server
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, '', --maxmemory-policy, noeviction] # the folder, not Redis, keeps progress
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  embed:
    <<: *tokun
    build:
      context: ..
    command: [corpus, embed, /data/input, --out, /data/corpus, --dtype, int8, --redis, 'redis://redis']

  worker:
    <<: *tokun
    pull_policy: never # embed builds it
    command: [corpus, worker, --redis, 'redis://redis']
