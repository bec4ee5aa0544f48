# `promtool test rules`: each alert fires for the instance that is ill, and not for the one that is well.
rule_files: [../../../../deploy/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="pirx",instance="ill"}', values: 0x20 }
      - { series: 'up{job="pirx",instance="well"}', values: 1x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxDown
        exp_alerts:
          - exp_labels: { instance: ill, severity: critical, job: pirx }
            exp_annotations:
              summary: The server does not answer Prometheus.
  - interval: 1m
    input_series:
      - { series: 'pirx_check_failures_total{instance="ill"}', values: 0+1x20 }
      - { series: 'pirx_check_failures_total{instance="well"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxWrongProducts
        exp_alerts:
          - exp_labels: { instance: ill, severity: critical }
            exp_annotations:
              summary: A product failed its check. No client got it, but the hardware is suspect.
  - interval: 1m
    input_series:
      - { series: 'pirx_device_failures_total{instance="ill"}', values: 0+1x20 }
      - { series: 'pirx_device_failures_total{instance="well"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxDeviceFailing
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: The GPU failed, and the CPU stood in for it.
  - interval: 1m
    input_series:
      - { series: 'pirx_gpus{instance="ill"}', values: 0x20 }
      - { series: 'pirx_gpus{instance="well"}', values: 1x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxNoGpu
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: No hardware GPU is in use. Drop this rule where that is meant.
  - interval: 1m
    input_series:
      - { series: 'pirx_gpus{instance="ill"}', values: 1x20 }
      - { series: 'pirx_resident_bytes{instance="ill",shard="0"}', values: 0x20 }
      - { series: 'pirx_gpus{instance="well"}', values: 1x20 }
      - { series: 'pirx_resident_bytes{instance="well",shard="0"}', values: 4096x20 }
      - { series: 'pirx_resident_bytes{instance="well",shard="1"}', values: 0x20 }
      - { series: 'pirx_gpus{instance="cpu"}', values: 0x20 }
      - { series: 'pirx_resident_bytes{instance="cpu",shard="0"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxGpuUnused
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: A GPU is open but holds no rows. It is full, or was retired after wrong products.
  - interval: 1m
    input_series:
      - { series: 'pirx_behind{instance="ill"}', values: 1x20 }
      - { series: 'pirx_behind{instance="well"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxBehind
        exp_alerts:
          - exp_labels: { instance: ill, severity: critical }
            exp_annotations:
              summary: The newest version on disk is damaged or incomplete, so an older one is served.
  - interval: 1m
    input_series:
      - { series: 'pirx_reload_failures_total{instance="ill"}', values: 0+1x20 }
      - { series: 'pirx_reload_failures_total{instance="well"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxReloadFailed
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: A reload could not use a share, the tokens or the certificate.
  - interval: 1m
    input_series:
      - { series: 'pirx_certificate_expiry_timestamp_seconds{instance="ill"}', values: 86400x20 }
      - { series: 'pirx_certificate_expiry_timestamp_seconds{instance="well"}', values: 9000000x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxCertificateExpiring
        exp_alerts:
          - exp_labels: { instance: ill, severity: critical }
            exp_annotations:
              summary: The TLS certificate expires within a week.
  - interval: 1m
    input_series:
      - { series: 'pirx_requests_total{status="200",instance="ill"}', values: 0+100x20 }
      - { series: 'pirx_requests_total{status="200",instance="well"}', values: 0+100x20 }
      - { series: 'pirx_requests_total{status="499",instance="ill"}', values: 0+10x20 }
      - { series: 'pirx_requests_total{status="499",instance="well"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxUnanswered
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: Over one request in twenty is refused, fails, or is given up by its client.
  - interval: 1m
    input_series:
      - { series: 'pirx_connections_shed_total{instance="ill"}', values: 0+1x20 }
      - { series: 'pirx_connections_shed_total{instance="well"}', values: 0x20 }
      - { series: 'pirx_accept_failures_total{instance="ill"}', values: 0x20 }
      - { series: 'pirx_accept_failures_total{instance="well"}', values: 0x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: PirxOutOfConnections
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: The server is at its limit of connections or of open files.
  - interval: 1m
    input_series:
      - { series: 'pirx_manifest_expiry_timestamp_seconds{instance="ill"}', values: 4000x20 }
      - { series: 'pirx_manifest_expiry_timestamp_seconds{instance="well"}', values: 86400x20 }
      - { series: 'pirx_follow_failures{instance="ill"}', values: 1+1x20 }
      - { series: 'pirx_follow_failures{instance="well"}', values: 1x5 0x5 1x10 }
    alert_rule_test:
      - eval_time: 18m
        alertname: PirxTableExpiring
        exp_alerts:
          - exp_labels: { instance: ill, severity: critical }
            exp_annotations:
              summary: The table expires within an hour, and clients will refuse it. Its publisher must update it.
      - eval_time: 18m
        alertname: PirxNotFollowing
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: Every poll of the publisher has failed for a while. The log says why.
  - interval: 1m
    input_series:
      - { series: 'pirx_publish_failures_in_a_row{instance="ill"}', values: 1x20 }
      - { series: 'pirx_publish_failures_in_a_row{instance="well"}', values: 1x5 0x15 }
    alert_rule_test:
      - eval_time: 18m
        alertname: PirxNotPublishing
        exp_alerts:
          - exp_labels: { instance: ill, severity: warning }
            exp_annotations:
              summary: A source failed or was refused, so the table is not up to date. The publisher's log says why.
