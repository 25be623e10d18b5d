# yaml-language-server: $schema=../../schemas/config.schema.json
id: ipn:3.0
data: /var/lib/caravan
bus:
  servers: [tls://spacecraft-nats:4222]
keys:
  listen: 0.0.0.0:4552
  address: spacecraft-keys:4552
api:
  listen: 0.0.0.0:4550
console:
  listen: 0.0.0.0:4551
  url: http://localhost:8083
metrics: 0.0.0.0:9464
policy: policy.yaml
plan: passes.yaml
listen:
  - ltp://0.0.0.0:1113
peers:
  - { id: ipn:2.0, url: ltp://station-cla:1113 }
routes:
  - { to: ipn:1.0, via: ipn:2.0 }
