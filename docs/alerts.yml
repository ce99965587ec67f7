groups:
  - name: shardmeter
    rules:
      # One rule for every event: the severity comes from the threshold that was passed.
      - alert: BusinessEventAboveThreshold
        expr: increase(business_events_total[5m]) > ignoring (severity) group_right business_events_threshold

      - alert: LogEventsAboveThreshold
        expr: increase(log_events_total[5m]) > ignoring (target) group_left log_events_threshold

      - alert: ExternalCallsFailing
        expr: |
          sum by (job, system) (rate(external_calls_seconds_count{status="FAILED"}[5m]))
            / sum by (job, system) (rate(external_calls_seconds_count[5m])) > 0.05

      - alert: ServerErrors
        expr: |
          sum by (job, route) (rate(http_server_requests_seconds_count{outcome=~"SERVER_ERROR|ERROR|PANIC"}[5m]))
            / sum by (job, route) (rate(http_server_requests_seconds_count[5m])) > 0.01

      - alert: SlowGaugeStuck
        expr: time() - slow_update_last_success_seconds > 3 * slow_update_interval_seconds
        for: 5m

      - alert: FileDescriptorsRunningOut
        expr: process_open_fds / process_max_fds > 0.8

      # A kind of error has no series until it first happens, which `increase` alone would miss.
      - alert: MetricsFailing
        expr: increase(shardmeter_errors_total[5m]) > 0 or (shardmeter_errors_total unless shardmeter_errors_total offset 5m)
