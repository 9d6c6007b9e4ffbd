# Embeds $DATA/input into $DATA/corpus, on a queue. The folder must be writable by user 1000.
#   DATA=/path/to/folder docker compose -f docker/compose.corpus.yaml up --build --scale worker=4 --exit-code-from embed
# With OUT=s3://corpora/shards and --profile bucket, the shards go to the bucket below.
name: tokun-corpus

x-credentials: &credentials
  AWS_ACCESS_KEY_ID: ${BUCKET_KEY:-tokun}
  AWS_SECRET_ACCESS_KEY: ${BUCKET_SECRET:-change-me}

x-tokun: &tokun
  image: tokun:cpu
  volumes:
    - ${DATA:?set DATA to the folder that holds input}:/data
    - /tmp # where shards are made before they are uploaded
  environment:
    AWS_ENDPOINT_URL: http://bucket:8333
    <<: *credentials
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  healthcheck:
    disable: true # the image's own check is for the server
  depends_on:
    redis:
      condition: service_healthy
    bucket:
      condition: service_healthy
      required: false

services:
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, '', --maxmemory-policy, noeviction] # the folder, not Redis, keeps progress
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 2s

  bucket:
    image: chrislusf/seaweedfs:4.18
    profiles: [bucket]
    environment: *credentials
    command: [server, -s3, -master.telemetry=false, -volume.max=0]
    ports: ['127.0.0.1:8333:8333']
    volumes: ['bucket:/data']
    healthcheck:
      # It makes the bucket, too.
      test:
        - CMD-SHELL
        - echo s3.bucket.list | weed shell | grep -q corpora || { echo s3.bucket.create -name corpora | weed shell; exit 1; }
      interval: 5s
      retries: 30

  embed:
    <<: *tokun
    build:
      context: ..
    command:
      [corpus, embed, /data/input, --out, '${OUT:-/data/corpus}', --dtype, int8, --redis, 'redis://redis']

  worker:
    <<: *tokun
    pull_policy: never # embed builds it
    command: [corpus, worker, --redis, 'redis://redis']

volumes:
  bucket:
