# yaml-language-server: $schema=../../../../schemas/config.schema.json
id: ipn:1.0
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
keys:
  listen: 0.0.0.0:4552
  address: keys:4552
storage:
  quota: 2GiB # Well within the volume of one NATS server.
  minFreeDisk: 0 # custody cannot see those volumes.
