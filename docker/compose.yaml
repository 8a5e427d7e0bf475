# KALRX_CONTROL_TOKEN=$(openssl rand -hex 16) docker compose -f docker/compose.yaml up
name: kalrx

services:
  kalrx:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: kalrx
    restart: unless-stopped
    ports:
      - "127.0.0.1:8000:8000" # Remove the address to let other machines in.
    environment:
      KALRX_CONTROL_TOKEN: ${KALRX_CONTROL_TOKEN:?choose a token of at least 8 characters}
      KALRX_LISTEN_TOKEN: ${KALRX_LISTEN_TOKEN:-}
      KALRX_ANONYMOUS: ${KALRX_ANONYMOUS:-}
      KALRX_ALLOW_HOST: ${KALRX_ALLOW_HOST:-kalrx}
      KALRX_ALLOW_SOURCE: ${KALRX_ALLOW_SOURCE:-}
      KALRX_TRUST_PROXY: ${KALRX_TRUST_PROXY:-}
      # KALRX_DEVICE: rtlsdr
      # KALRX_RECORDINGS: /recordings
    volumes:
      - state:/var/lib/kalrx
      # - ./recordings:/recordings:ro
      # - /dev/bus/usb:/dev/bus/usb # With the next two lines, for a radio on USB.
    # device_cgroup_rules: ["c 189:* rw"]
    # group_add: [plugdev]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 15s

volumes:
  state:
