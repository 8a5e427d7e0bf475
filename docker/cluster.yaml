# export KALRX_CONTROL_TOKEN=$(openssl rand -hex 16) NATS_TOKEN=$(openssl rand -hex 16)
# docker compose -f docker/cluster.yaml up
name: kalrx-cluster

x-node: &node
  build:
    context: ..
    dockerfile: docker/Dockerfile
  restart: unless-stopped
  depends_on: [nats]
  environment:
    KALRX_NATS: nats://${NATS_TOKEN:?choose a token for NATS}@nats:4222
    KALRX_STATE: "" # The image sets it, but a cluster keeps its state in NATS.
    KALRX_CAPACITY: ${KALRX_CAPACITY:-}
    KALRX_CONTROL_TOKEN: ${KALRX_CONTROL_TOKEN:?choose a token of at least 8 characters}
    KALRX_LISTEN_TOKEN: ${KALRX_LISTEN_TOKEN:-}
    KALRX_ANONYMOUS: ${KALRX_ANONYMOUS:-}
    KALRX_ALLOW_HOST: ${KALRX_ALLOW_HOST:-node1 node2 node3}
    KALRX_ALLOW_SOURCE: ${KALRX_ALLOW_SOURCE:-}
    KALRX_TRUST_PROXY: ${KALRX_TRUST_PROXY:-}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 20s

services:
  nats:
    image: nats:2.12-alpine
    command: ["--jetstream", "--store_dir", "/data", "--auth", "${NATS_TOKEN:?choose a token for NATS}"]
    restart: unless-stopped
    volumes:
      - nats:/data
  # Remove the address from a port to let other machines in.
  node1:
    <<: *node
    ports: ["127.0.0.1:8001:8000"]
  node2:
    <<: *node
    ports: ["127.0.0.1:8002:8000"]
  node3:
    <<: *node
    ports: ["127.0.0.1:8003:8000"]

volumes:
  nats:
