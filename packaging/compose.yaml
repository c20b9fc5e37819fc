# The gateway and a broker. docs/installation.md has the steps.
services:
  io2mqtt:
    build: {context: .., dockerfile: packaging/Containerfile}
    image: io2mqtt
    restart: unless-stopped
    stop_grace_period: 20s
    read_only: true
    cap_drop: [ALL]
    ports: ["8502:8502"]
    volumes: ["config:/etc/io2mqtt", "state:/var/lib/io2mqtt"]
    # An RS485 adapter; take these two out if there is none. 20 is the host's group of the device: stat -c %g DEVICE
    devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]
    group_add: ["20"]

  mosquitto:
    image: docker.io/library/eclipse-mosquitto:2
    restart: unless-stopped
    # It asks for no login, so only this machine and these containers may reach it.
    command: mosquitto -c /mosquitto-no-auth.conf
    ports: ["127.0.0.1:1883:1883"]

volumes:
  config:
  state:
