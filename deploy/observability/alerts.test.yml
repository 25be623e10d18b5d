# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: an address that stops answering
    interval: 1m
    input_series:
      - series: 'up{job="caravan",instance="h:9464"}'
        values: '1 1 0x5'
    alert_rule_test:
      - { alertname: CaravanNotScraped, eval_time: 3m, exp_alerts: [] }
      - alertname: CaravanNotScraped
        eval_time: 5m
        exp_alerts:
          - exp_labels: { job: caravan, instance: 'h:9464', severity: critical }
            exp_annotations: { summary: 'h:9464 does not answer' }

  - name: a service is down only when its last replica has gone
    interval: 1m
    input_series:
      - series: 'caravan_ready{node="a",service="cla",replica="0"}'
        values: '1 stale'
      - series: 'caravan_ready{node="a",service="cla",replica="1"}'
        values: '1x9 stale'
    alert_rule_test:
      - { alertname: CaravanServiceDown, eval_time: 9m, exp_alerts: [] }
      - alertname: CaravanServiceDown
        eval_time: 13m
        exp_alerts:
          - exp_labels: { node: a, service: cla, severity: critical }
            exp_annotations: { summary: 'a has no ready replica of cla' }

  - name: one restart is no alert, and four are
    interval: 1m
    input_series:
      - series: 'caravan_process_start_time_seconds{node="a",service="keys"}'
        values: '1 2 2 3 4 5'
    alert_rule_test:
      - { alertname: CaravanServiceRestarting, eval_time: 2m, exp_alerts: [] }
      - alertname: CaravanServiceRestarting
        eval_time: 5m
        exp_alerts:
          - exp_labels: { node: a, service: keys, severity: warning }
            exp_annotations: { summary: 'keys of a keeps starting again' }

  - name: an alarm that lasts, until it is cleared
    interval: 1m
    input_series:
      - series: 'caravan_alarms{node="a",alarm="key-missing"}'
        values: '1x7 0'
    alert_rule_test:
      - alertname: CaravanAlarm
        eval_time: 6m
        exp_alerts:
          - exp_labels: { node: a, alarm: key-missing, severity: warning }
            exp_annotations: { summary: 'a has raised key-missing; caravan status says what to do' }
      - { alertname: CaravanAlarm, eval_time: 8m, exp_alerts: [] }

  - name: a token that no replica can use
    interval: 1m
    input_series:
      - series: 'caravan_token_ready{node="a",replica="0"}'
        values: '0x9'
      - series: 'caravan_token_ready{node="a",replica="1"}'
        values: '1x4 0x4'
    alert_rule_test:
      - { alertname: CaravanTokenAway, eval_time: 4m, exp_alerts: [] }
      - alertname: CaravanTokenAway
        eval_time: 7m
        exp_alerts:
          - exp_labels: { node: a, severity: critical }
            exp_annotations: { summary: 'a cannot use its token, so secured bundles wait' }

  - name: a slow token, and not a quick one
    interval: 1m
    input_series:
      - series: 'caravan_token_duration_seconds_bucket{node="a",le="0.25"}'
        values: '0+90x20'
      - series: 'caravan_token_duration_seconds_bucket{node="a",le="1"}'
        values: '0+100x20'
      - series: 'caravan_token_duration_seconds_bucket{node="a",le="+Inf"}'
        values: '0+100x20'
      - series: 'caravan_token_duration_seconds_bucket{node="b",le="0.25"}'
        values: '0+100x20'
      - series: 'caravan_token_duration_seconds_bucket{node="b",le="1"}'
        values: '0+100x20'
      - series: 'caravan_token_duration_seconds_bucket{node="b",le="+Inf"}'
        values: '0+100x20'
    alert_rule_test:
      - alertname: CaravanTokenSlow
        eval_time: 15m
        exp_alerts:
          - exp_labels: { node: a, severity: warning }
            exp_annotations:
              { summary: 'The token of a takes over 250 ms for one use in a hundred' }

  - name: the very first refusal alerts, and so does a later one
    interval: 1m
    input_series:
      - series: 'caravan_bundles_refused_total{node="a",reason="bab-invalid"}'
        values: '_x5 1x20 2x5'
    alert_rule_test:
      - alertname: CaravanBundlesRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: { node: a, reason: bab-invalid, severity: warning }
            exp_annotations: { summary: 'a refuses bundles: bab-invalid' }
      - { alertname: CaravanBundlesRefused, eval_time: 20m, exp_alerts: [] }
      - alertname: CaravanBundlesRefused
        eval_time: 28m
        exp_alerts:
          - exp_labels: { node: a, reason: bab-invalid, severity: warning }
            exp_annotations: { summary: 'a refuses bundles: bab-invalid' }

  - name: a replica that stands by is neither a lost store nor a full one
    interval: 1m
    input_series:
      - series: 'caravan_store_held{node="a",replica="0"}'
        values: '1x9 0x5'
      - series: 'caravan_store_held{node="a",replica="1"}'
        values: '0x15'
      - series: 'caravan_store_used_bytes{node="a",replica="0"}'
        values: '90x9'
      - series: 'caravan_store_quota_bytes{node="a",replica="0"}'
        values: '100x9'
      - series: 'caravan_store_used_bytes{node="a",replica="1"}'
        values: '0x9'
      - series: 'caravan_store_quota_bytes{node="a",replica="1"}'
        values: '0x9'
    alert_rule_test:
      - { alertname: CaravanStoreNotHeld, eval_time: 9m, exp_alerts: [] }
      - alertname: CaravanStoreNotHeld
        eval_time: 13m
        exp_alerts:
          - exp_labels: { node: a, severity: critical }
            exp_annotations: { summary: 'No replica of custody holds the store of a' }
      - alertname: CaravanStoreFilling
        eval_time: 6m
        exp_alerts:
          - exp_labels: { node: a, severity: warning }
            exp_annotations: { summary: 'The store of a is 90% full' }

  - name: an expired bundle is a loss, and a duplicate is none
    interval: 1m
    input_series:
      - series: 'caravan_bundles_deleted_total{node="a",reason="lifetime-expired"}'
        values: '1x20'
      - series: 'caravan_bundles_deleted_total{node="a",reason="duplicate"}'
        values: '0+5x20'
    alert_rule_test:
      - alertname: CaravanBundlesDeleted
        eval_time: 1m
        exp_alerts:
          - exp_labels: { node: a, reason: lifetime-expired, severity: warning }
            exp_annotations: { summary: 'a deletes bundles: lifetime-expired' }
      - { alertname: CaravanBundlesDeleted, eval_time: 15m, exp_alerts: [] }

  - name: bundles without a route, and bundles set aside
    interval: 1m
    input_series:
      - series: 'caravan_queue_oldest_age_seconds{node="a",holding="no-route"}'
        values: '3000+500x3'
      - series: 'caravan_queue_oldest_age_seconds{node="a",holding="forwarding"}'
        values: '90000x3'
      - series: 'caravan_queue_bundles{node="a",holding="set-aside"}'
        values: '0 0 1'
    alert_rule_test:
      - { alertname: CaravanNoRoute, eval_time: 1m, exp_alerts: [] }
      - alertname: CaravanNoRoute
        eval_time: 2m
        exp_alerts:
          - exp_labels: { node: a, severity: warning }
            exp_annotations: { summary: 'Bundles on a have had no route for over an hour' }
      - { alertname: CaravanBundlesSetAside, eval_time: 1m, exp_alerts: [] }
      - alertname: CaravanBundlesSetAside
        eval_time: 2m
        exp_alerts:
          - exp_labels: { node: a, severity: warning }
            exp_annotations: { summary: 'a has set aside bundles that make a service fail' }

  - name: retransmission alerts only where custody never passes
    interval: 1m
    input_series:
      - series: 'caravan_bundles_retransmitted_total{node="a"}'
        values: '0+1x40'
      - series: 'caravan_bundles_custody_released_total{node="a"}'
        values: '0x40'
      - series: 'caravan_bundles_retransmitted_total{node="b"}'
        values: '0+1x40'
      - series: 'caravan_bundles_custody_released_total{node="b"}'
        values: '0+1x40'
    alert_rule_test:
      - alertname: CaravanCustodyNotPassing
        eval_time: 35m
        exp_alerts:
          - exp_labels: { node: a, severity: warning }
            exp_annotations: { summary: 'a retransmits, and nobody takes custody' }

  - name: a link that is down alerts, and one between contacts does not
    interval: 1m
    input_series:
      - series: 'caravan_queue_bundles{node="a",holding="forwarding",neighbour="b"}'
        values: '3x20'
      - series: 'caravan_link_state{node="a",neighbour="b",state="up"}'
        values: '0x20'
      - series: 'caravan_link_state{node="a",neighbour="b",state="down"}'
        values: '1x20'
      - series: 'caravan_queue_bundles{node="a",holding="forwarding",neighbour="c"}'
        values: '3x20'
      - series: 'caravan_link_state{node="a",neighbour="c",state="closed"}'
        values: '1x20'
    alert_rule_test:
      - { alertname: CaravanLinkDown, eval_time: 10m, exp_alerts: [] }
      - alertname: CaravanLinkDown
        eval_time: 16m
        exp_alerts:
          - exp_labels: { node: a, neighbour: b, severity: warning }
            exp_annotations: { summary: 'Bundles on a wait for b, whose link is down' }
