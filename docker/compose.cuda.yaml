# docker compose -f docker/compose.cuda.yaml up --build
name: tokun
services:
  tokun:
    extends:
      file: compose.yaml
      service: tokun
    build:
      context: ..
      dockerfile: docker/Dockerfile.cuda
    image: tokun:cuda
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]
