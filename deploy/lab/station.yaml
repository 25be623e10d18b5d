# yaml-language-server: $schema=../../schemas/config.schema.json
id: ipn:2.0
data: /var/lib/caravan
bus:
  servers: [tls://station-nats:4222]
keys:
  listen: 0.0.0.0:4552
  address: station-keys:4552
api:
  listen: 0.0.0.0:4550
console:
  listen: 0.0.0.0:4551
  url: http://localhost:8082
metrics: 0.0.0.0:9464
policy: policy.yaml
plan: passes.yaml
listen:
  - tcpcl://0.0.0.0:4556
  - ltp://0.0.0.0:1113
peers:
  - { id: ipn:1.0 } # dials in
  - { id: ipn:3.0, url: ltp://spacecraft-cla:1113 }
