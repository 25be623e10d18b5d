# A control centre, a ground station and a spacecraft. docs/lab.md says how to use them.
#
#   control (ipn:1.0) --- TCPCL --- station (ipn:2.0) --- LTP, in passes --- spacecraft (ipn:3.0)
#
# Each holder of credentials has a volume of its own, so that no service can read another's.

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: [no-new-privileges]

x-caravan: &caravan
  <<: *confined
  image: ${CARAVAN_IMAGE:-caravan-lab}
  pull_policy: never

x-health: &health
  interval: 10s
  timeout: 6s
  retries: 3
  start_period: 2m

x-service: &service
  <<: *caravan
  restart: unless-stopped
  stop_grace_period: 25s
  environment:
    CARAVAN_LOG_FORMAT: ${LAB_LOG_FORMAT:-text}
    OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: ${LAB_TRACES_ENDPOINT:-}
  healthcheck:
    <<: *health
    test: [CMD, caravan-probe]

x-nats: &nats
  <<: *caravan
  restart: unless-stopped
  entrypoint: [nats-server]
  command: [-c, /var/lib/caravan/credentials/nats/server-0.conf, --http_port, '8222']
  healthcheck:
    <<: *health
    test: [CMD, caravan-probe, '8222', /healthz]

# docker compose run --rm control status
x-operator: &operator
  <<: *caravan
  profiles: [operator]
  init: true
  tmpfs: [/tmp]
  command: [status]

x-observability: &observability
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  profiles: [observability]
  restart: unless-stopped

x-settings: &settings ./deploy/lab:/etc/caravan:ro

services:
  # Builds the image of all the others, says what is in it, and ends.
  image:
    <<: *confined
    image: ${CARAVAN_IMAGE:-caravan-lab}
    build:
      context: .
      args:
        NODE_IMAGE: ${NODE_IMAGE:-node:24-trixie-slim}
    command: [doctor]
    network_mode: none

  # The control centre

  control-credentials:
    <<: *caravan
    command: credentials --config /etc/caravan/control.yaml
    depends_on: [image]
    network_mode: none
    volumes:
      - *settings
      - control-authority:/var/lib/caravan/credentials/authority
      - control-operator:/var/lib/caravan/credentials/operator
      - control-nats:/var/lib/caravan/credentials/nats
      - control-cla:/var/lib/caravan/credentials/cla
      - control-security:/var/lib/caravan/credentials/security
      - control-keys:/var/lib/caravan/credentials/keys
      - control-custody:/var/lib/caravan/credentials/custody
      - control-routing:/var/lib/caravan/credentials/routing
      - control-gateway:/var/lib/caravan/credentials/gateway
  control-nats:
    <<: *nats
    depends_on:
      control-credentials: { condition: service_completed_successfully }
    networks: [control]
    volumes:
      - control-nats:/var/lib/caravan/credentials/nats:ro
      - control-store:/var/lib/caravan/nats
  control-cla:
    <<: *service
    command: serve cla --config /etc/caravan/control.yaml
    depends_on: &control-bus
      control-nats: { condition: service_started }
    networks: [control, ground]
    volumes: [*settings, control-cla:/var/lib/caravan/credentials/cla:ro]
  control-security:
    <<: *service
    command: serve security --config /etc/caravan/control.yaml
    depends_on: *control-bus
    networks: [control]
    volumes: [*settings, control-security:/var/lib/caravan/credentials/security:ro]
  control-keys:
    <<: *service
    command: serve keys --config /etc/caravan/control.yaml
    depends_on: *control-bus
    networks: [control]
    volumes:
      - *settings
      - control-token:/var/lib/caravan
      - control-keys:/var/lib/caravan/credentials/keys:ro
  control-custody:
    <<: *service
    command: serve custody --config /etc/caravan/control.yaml
    depends_on: *control-bus
    networks: [control]
    volumes: [*settings, control-custody:/var/lib/caravan/credentials/custody:ro]
  control-routing:
    <<: *service
    command: serve routing --config /etc/caravan/control.yaml
    depends_on: *control-bus
    networks: [control]
    volumes: [*settings, control-routing:/var/lib/caravan/credentials/routing:ro]
  control-gateway:
    <<: *service
    command: serve gateway --config /etc/caravan/control.yaml
    depends_on: *control-bus
    networks: [control]
    ports:
      - 127.0.0.1:${LAB_CONTROL_API:-4561}:4550
      - 127.0.0.1:${LAB_CONTROL_CONSOLE:-8081}:4551
    volumes: [*settings, control-gateway:/var/lib/caravan/credentials/gateway:ro]
  control:
    <<: *operator
    environment: { CARAVAN_API: control-gateway:4550, CARAVAN_DATA: /var/lib/caravan }
    networks: [control]
    volumes:
      - control-operator:/var/lib/caravan/credentials/operator:ro
      - control-authority:/var/lib/caravan/credentials/authority:ro

  # The ground station

  station-credentials:
    <<: *caravan
    command: credentials --config /etc/caravan/station.yaml
    depends_on: [image]
    network_mode: none
    volumes:
      - *settings
      - station-authority:/var/lib/caravan/credentials/authority
      - station-operator:/var/lib/caravan/credentials/operator
      - station-nats:/var/lib/caravan/credentials/nats
      - station-cla:/var/lib/caravan/credentials/cla
      - station-security:/var/lib/caravan/credentials/security
      - station-keys:/var/lib/caravan/credentials/keys
      - station-custody:/var/lib/caravan/credentials/custody
      - station-routing:/var/lib/caravan/credentials/routing
      - station-gateway:/var/lib/caravan/credentials/gateway
  station-nats:
    <<: *nats
    depends_on:
      station-credentials: { condition: service_completed_successfully }
    networks: [station]
    volumes:
      - station-nats:/var/lib/caravan/credentials/nats:ro
      - station-store:/var/lib/caravan/nats
  station-cla:
    <<: *service
    command: serve cla --config /etc/caravan/station.yaml
    depends_on: &station-bus
      station-nats: { condition: service_started }
    networks: [station, ground, space]
    volumes: [*settings, station-cla:/var/lib/caravan/credentials/cla:ro]
  station-security:
    <<: *service
    command: serve security --config /etc/caravan/station.yaml
    depends_on: *station-bus
    networks: [station]
    volumes: [*settings, station-security:/var/lib/caravan/credentials/security:ro]
  station-keys:
    <<: *service
    command: serve keys --config /etc/caravan/station.yaml
    depends_on: *station-bus
    networks: [station]
    volumes:
      - *settings
      - station-token:/var/lib/caravan
      - station-keys:/var/lib/caravan/credentials/keys:ro
  station-custody:
    <<: *service
    command: serve custody --config /etc/caravan/station.yaml
    depends_on: *station-bus
    networks: [station]
    volumes: [*settings, station-custody:/var/lib/caravan/credentials/custody:ro]
  station-routing:
    <<: *service
    command: serve routing --config /etc/caravan/station.yaml
    depends_on: *station-bus
    networks: [station]
    volumes: [*settings, station-routing:/var/lib/caravan/credentials/routing:ro]
  station-gateway:
    <<: *service
    command: serve gateway --config /etc/caravan/station.yaml
    depends_on: *station-bus
    networks: [station]
    ports:
      - 127.0.0.1:${LAB_STATION_API:-4562}:4550
      - 127.0.0.1:${LAB_STATION_CONSOLE:-8082}:4551
    volumes: [*settings, station-gateway:/var/lib/caravan/credentials/gateway:ro]
  station:
    <<: *operator
    environment: { CARAVAN_API: station-gateway:4550, CARAVAN_DATA: /var/lib/caravan }
    networks: [station]
    volumes:
      - station-operator:/var/lib/caravan/credentials/operator:ro
      - station-authority:/var/lib/caravan/credentials/authority:ro

  # The spacecraft

  spacecraft-credentials:
    <<: *caravan
    command: credentials --config /etc/caravan/spacecraft.yaml
    depends_on: [image]
    network_mode: none
    volumes:
      - *settings
      - spacecraft-authority:/var/lib/caravan/credentials/authority
      - spacecraft-operator:/var/lib/caravan/credentials/operator
      - spacecraft-nats:/var/lib/caravan/credentials/nats
      - spacecraft-cla:/var/lib/caravan/credentials/cla
      - spacecraft-security:/var/lib/caravan/credentials/security
      - spacecraft-keys:/var/lib/caravan/credentials/keys
      - spacecraft-custody:/var/lib/caravan/credentials/custody
      - spacecraft-routing:/var/lib/caravan/credentials/routing
      - spacecraft-gateway:/var/lib/caravan/credentials/gateway
  spacecraft-nats:
    <<: *nats
    depends_on:
      spacecraft-credentials: { condition: service_completed_successfully }
    networks: [spacecraft]
    volumes:
      - spacecraft-nats:/var/lib/caravan/credentials/nats:ro
      - spacecraft-store:/var/lib/caravan/nats
  spacecraft-cla:
    <<: *service
    command: serve cla --config /etc/caravan/spacecraft.yaml
    depends_on: &spacecraft-bus
      spacecraft-nats: { condition: service_started }
    networks: [spacecraft, space]
    volumes: [*settings, spacecraft-cla:/var/lib/caravan/credentials/cla:ro]
  spacecraft-security:
    <<: *service
    command: serve security --config /etc/caravan/spacecraft.yaml
    depends_on: *spacecraft-bus
    networks: [spacecraft]
    volumes: [*settings, spacecraft-security:/var/lib/caravan/credentials/security:ro]
  spacecraft-keys:
    <<: *service
    command: serve keys --config /etc/caravan/spacecraft.yaml
    depends_on: *spacecraft-bus
    networks: [spacecraft]
    volumes:
      - *settings
      - spacecraft-token:/var/lib/caravan
      - spacecraft-keys:/var/lib/caravan/credentials/keys:ro
  spacecraft-custody:
    <<: *service
    command: serve custody --config /etc/caravan/spacecraft.yaml
    depends_on: *spacecraft-bus
    networks: [spacecraft]
    volumes: [*settings, spacecraft-custody:/var/lib/caravan/credentials/custody:ro]
  spacecraft-routing:
    <<: *service
    command: serve routing --config /etc/caravan/spacecraft.yaml
    depends_on: *spacecraft-bus
    networks: [spacecraft]
    volumes: [*settings, spacecraft-routing:/var/lib/caravan/credentials/routing:ro]
  spacecraft-gateway:
    <<: *service
    command: serve gateway --config /etc/caravan/spacecraft.yaml
    depends_on: *spacecraft-bus
    networks: [spacecraft]
    ports:
      - 127.0.0.1:${LAB_SPACECRAFT_API:-4563}:4550
      - 127.0.0.1:${LAB_SPACECRAFT_CONSOLE:-8083}:4551
    volumes: [*settings, spacecraft-gateway:/var/lib/caravan/credentials/gateway:ro]
  spacecraft:
    <<: *operator
    environment: { CARAVAN_API: spacecraft-gateway:4550, CARAVAN_DATA: /var/lib/caravan }
    networks: [spacecraft]
    volumes:
      - spacecraft-operator:/var/lib/caravan/credentials/operator:ro
      - spacecraft-authority:/var/lib/caravan/credentials/authority:ro

  # Makes the keys and pairs the nodes at the first start, and then ends.

  pairing:
    <<: *caravan
    entrypoint: [node, /opt/caravan/lab/pair.js]
    restart: on-failure
    init: true
    depends_on: [control-gateway, station-gateway, spacecraft-gateway]
    networks: [control, station, spacecraft]
    volumes:
      - ./deploy/lab:/opt/caravan/lab:ro
      - control-operator:/operators/control:ro
      - station-operator:/operators/station:ro
      - spacecraft-operator:/operators/spacecraft:ro

  # docker compose --env-file deploy/lab/observability.env up

  collector:
    <<: *observability
    image: ${COLLECTOR_IMAGE:-otel/opentelemetry-collector:0.128.0}
    command: [--config, /etc/otel-collector.yml]
    networks: [control, station, spacecraft, observability]
    volumes: [./deploy/observability/otel-collector.yml:/etc/otel-collector.yml:ro]
  prometheus:
    <<: *observability
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.5}
    networks: [control, station, spacecraft, observability]
    ports: ['127.0.0.1:${LAB_PROMETHEUS:-9090}:9090']
    volumes:
      - ./deploy/observability/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./deploy/observability/alerts.yml:/etc/prometheus/alerts.yml:ro
      - ./deploy/lab/targets.yml:/etc/prometheus/targets/lab.yml:ro
      - prometheus:/prometheus
  jaeger:
    <<: *observability
    image: ${JAEGER_IMAGE:-jaegertracing/all-in-one:1.70.0}
    environment:
      COLLECTOR_OTLP_GRPC_HOST_PORT: 0.0.0.0:4317
      MEMORY_MAX_TRACES: '20000'
    networks: [observability]
    ports: ['127.0.0.1:${LAB_JAEGER:-16686}:16686']
  grafana:
    <<: *observability
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.0.2}
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: 'true'
      GF_AUTH_BASIC_ENABLED: 'false'
      GF_AUTH_DISABLE_LOGIN_FORM: 'true'
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: 'true'
      GF_ANALYTICS_REPORTING_ENABLED: 'false'
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/caravan.json
    networks: [observability]
    ports: ['127.0.0.1:${LAB_GRAFANA:-3000}:3000']
    volumes:
      - ./deploy/observability/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/observability/grafana/dashboards:/var/lib/grafana/dashboards:ro

networks:
  control:
  station:
  spacecraft:
  ground: { internal: true }
  space: { internal: true }
  observability:

volumes:
  control-store:
  control-token:
  control-authority:
  control-operator:
  control-nats:
  control-cla:
  control-security:
  control-keys:
  control-custody:
  control-routing:
  control-gateway:
  station-store:
  station-token:
  station-authority:
  station-operator:
  station-nats:
  station-cla:
  station-security:
  station-keys:
  station-custody:
  station-routing:
  station-gateway:
  spacecraft-store:
  spacecraft-token:
  spacecraft-authority:
  spacecraft-operator:
  spacecraft-nats:
  spacecraft-cla:
  spacecraft-security:
  spacecraft-keys:
  spacecraft-custody:
  spacecraft-routing:
  spacecraft-gateway:
  prometheus:
