# docker compose -f docker/compose.yaml up --build
name: tokun
services:
  tokun:
    build:
      context: ..
    image: tokun:cpu
    ports:
      - 127.0.0.1:3000:3000 # set TOKUN_API_KEY before you publish it further
    environment:
      - TOKUN_API_KEY
      - TOKUN_CORS_ORIGIN
    read_only: true
    volumes:
      - /tmp # streams are spooled here, on disk, where a tmpfs would take memory
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    restart: on-failure:5
    stop_grace_period: 35s # longer than --shutdown-timeout
