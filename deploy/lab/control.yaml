# yaml-language-server: $schema=../../schemas/config.schema.json
id: ipn:1.0
data: /var/lib/caravan
bus:
  servers: [tls://control-nats:4222]
keys:
  listen: 0.0.0.0:4552
  address: control-keys:4552
api:
  listen: 0.0.0.0:4550
console:
  listen: 0.0.0.0:4551
  url: http://localhost:8081
metrics: 0.0.0.0:9464
policy: policy.yaml
plan: passes.yaml
peers:
  - { id: ipn:2.0, url: tcpcl://station-cla:4556 }
