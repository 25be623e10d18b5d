# yaml-language-server: $schema=../../../../schemas/config.schema.json
id: ipn:2.0
data: /var/lib/caravan
bus:
  servers: [tls://nats-0.nats:4222, tls://nats-1.nats:4222, tls://nats-2.nats:4222]
  replicas: 3
api:
  listen: 0.0.0.0:4550
console:
  listen: 0.0.0.0:4551
listen:
  - tcpcl://0.0.0.0:4556
  - ltp://0.0.0.0:1113
peers:
  - { id: ipn:1.0, url: tcpcl://control.example:4556 }
  - { id: ipn:3.0, url: ltp://radio.example:1113 }
keys:
  listen: 0.0.0.0:4552
  address: keys:4552
  module: /opt/hsm/libpkcs11.so
  tokenLabel: caravan
  pinFile: /etc/hsm/pin
storage:
  quota: 100GiB # Well within the volume of one NATS server.
  minFreeDisk: 0 # custody cannot see those volumes.
