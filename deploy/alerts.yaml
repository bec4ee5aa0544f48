# Prometheus alert rules, for a job named pirx. It may scrape servers, publishers or both.
groups:
  - name: pirx
    rules:
      - alert: PirxDown
        expr: up{job="pirx"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The server does not answer Prometheus.
      - alert: PirxWrongProducts
        expr: sum by (instance) (increase(pirx_check_failures_total[10m])) > 0
        labels: { severity: critical }
        annotations:
          summary: A product failed its check. No client got it, but the hardware is suspect.
      - alert: PirxDeviceFailing
        expr: sum by (instance) (increase(pirx_device_failures_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: The GPU failed, and the CPU stood in for it.
      - alert: PirxNoGpu
        expr: pirx_gpus == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: No hardware GPU is in use. Drop this rule where that is meant.
      - alert: PirxGpuUnused
        expr: sum by (instance) (pirx_resident_bytes) == 0 and on (instance) pirx_gpus > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A GPU is open but holds no rows. It is full, or was retired after wrong products.
      - alert: PirxBehind
        expr: pirx_behind == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The newest version on disk is damaged or incomplete, so an older one is served.
      - alert: PirxReloadFailed
        expr: increase(pirx_reload_failures_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A reload could not use a share, the tokens or the certificate.
      - alert: PirxCertificateExpiring
        expr: pirx_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        labels: { severity: critical }
        annotations:
          summary: The TLS certificate expires within a week.
      - alert: PirxTableExpiring
        expr: pirx_manifest_expiry_timestamp_seconds - time() < 3600
        labels: { severity: critical }
        annotations:
          summary: The table expires within an hour, and clients will refuse it. Its publisher must update it.
      - alert: PirxNotFollowing
        expr: pirx_follow_failures > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Every poll of the publisher has failed for a while. The log says why.
      - alert: PirxNotPublishing
        expr: pirx_publish_failures_in_a_row > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A source failed or was refused, so the table is not up to date. The publisher's log says why.
      - alert: PirxUnanswered
        expr: sum by (instance) (rate(pirx_requests_total{status=~"499|5.."}[5m])) > 0.05 * sum by (instance) (rate(pirx_requests_total[5m]))
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over one request in twenty is refused, fails, or is given up by its client.
      - alert: PirxOutOfConnections
        expr: rate(pirx_connections_shed_total[5m]) + rate(pirx_accept_failures_total[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The server is at its limit of connections or of open files.
