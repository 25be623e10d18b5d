# Waiting is what a delay-tolerant node is for, so a queue or a link between contacts is no alert.
groups:
  - name: caravan-services
    rules:
      - alert: CaravanNotScraped
        expr: up{job="caravan"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer'

      - alert: CaravanServiceDown
        expr: |
          max by (node, service) (max_over_time(caravan_ready[6h]))
            unless on (node, service) caravan_ready == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.node }} has no ready replica of {{ $labels.service }}'

      - alert: CaravanServiceRestarting
        expr: max by (node, service) (changes(caravan_process_start_time_seconds[15m])) > 3
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.service }} of {{ $labels.node }} keeps starting again'

      - alert: CaravanAlarm
        expr: sum by (node, alarm) (caravan_alarms) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.node }} has raised {{ $labels.alarm }}; caravan status says what to do'

  - name: caravan-security
    rules:
      - alert: CaravanTokenAway
        expr: max by (node) (caravan_token_ready) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.node }} cannot use its token, so secured bundles wait'

      - alert: CaravanTokenSlow
        expr: |
          histogram_quantile(0.99,
            sum by (node, le) (rate(caravan_token_duration_seconds_bucket[5m]))) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The token of {{ $labels.node }} takes over 250 ms for one use in a hundred'

      # A series begins with its first event, which increase() does not see.
      - alert: CaravanBundlesRefused
        expr: |
          sum by (node, reason) (
            (caravan_bundles_refused_total unless caravan_bundles_refused_total offset 10m)
            or increase(caravan_bundles_refused_total[10m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.node }} refuses bundles: {{ $labels.reason }}'

  - name: caravan-bundles
    rules:
      - alert: CaravanStoreNotHeld
        expr: sum by (node) (caravan_store_held) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'No replica of custody holds the store of {{ $labels.node }}'

      - alert: CaravanStoreFilling
        expr: max by (node) (caravan_store_used_bytes / (caravan_store_quota_bytes > 0)) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The store of {{ $labels.node }} is {{ $value | humanizePercentage }} full'

      - alert: CaravanBundlesDeleted
        expr: |
          sum by (node, reason) (
            (caravan_bundles_deleted_total{reason!~"duplicate|transmission-cancelled"}
              unless caravan_bundles_deleted_total offset 10m)
            or increase(caravan_bundles_deleted_total{reason!~"duplicate|transmission-cancelled"}[10m])
          ) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.node }} deletes bundles: {{ $labels.reason }}'

      - alert: CaravanNoRoute
        expr: max by (node) (caravan_queue_oldest_age_seconds{holding="no-route"}) > 3600
        labels: { severity: warning }
        annotations:
          summary: 'Bundles on {{ $labels.node }} have had no route for over an hour'

      - alert: CaravanBundlesSetAside
        expr: sum by (node) (caravan_queue_bundles{holding="set-aside"}) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.node }} has set aside bundles that make a service fail'

      - alert: CaravanCustodyNotPassing
        expr: |
          sum by (node) (increase(caravan_bundles_retransmitted_total[1h])) > 0
            unless sum by (node) (increase(caravan_bundles_custody_released_total[1h])) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.node }} retransmits, and nobody takes custody'

      - alert: CaravanLinkDown
        expr: |
          sum by (node, neighbour) (caravan_queue_bundles{holding="forwarding"}) > 0
            unless on (node, neighbour) caravan_link_state{state=~"up|closed"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Bundles on {{ $labels.node }} wait for {{ $labels.neighbour }}, whose link is down'
