# The daemon, a broker and the simulator on config/site.yaml. The page is at http://127.0.0.1:8080.
# All three use the host's network, as a gateway does: the simulator serves loopback only.
x-emsd: &emsd
  build: .
  network_mode: host
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: &logging
    driver: local

services:
  emsd:
    <<: *emsd
    volumes:
      - ./config:/etc/emsd:ro
      - state:/var/lib/emsd
    stop_grace_period: 20s
    # Also the order of stopping, so that safe values still find their devices.
    depends_on: [mosquitto, simulator]

  simulator:
    <<: *emsd
    command: [simulate, /etc/emsd/site.yaml]
    volumes:
      - ./config:/etc/emsd:ro
    healthcheck:
      disable: true
    depends_on: [mosquitto]

  mosquitto:
    image: eclipse-mosquitto:2
    network_mode: host
    volumes:
      - ./config/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    restart: unless-stopped
    logging: *logging

volumes:
  state:
