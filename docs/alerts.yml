# A series that is born with a count has no earlier sample, so `increase` misses its first burst. Each
# rule therefore takes the whole count of a series that was not seen in the hour before its five minutes,
# or was missing from a good scrape at their start, as after a restart or expiry.
# A series that a restart brings back with the same count, and with no good scrape in between, is not noticed.
# For five minutes after Prometheus first scrapes an old process, that is all that the process has counted.
#
# Where Prometheus scrapes native histograms it drops `_count`, so the rules on timers read both forms.
groups:
  - name: shardmeter
    rules:
      # One rule for every event: the severity comes from the threshold that was passed.
      - alert: BusinessEventAboveThreshold
        expr: |
          (business_events_total unless last_over_time(business_events_total[1h] offset 5m)
            or (business_events_total unless business_events_total offset 5m) and on (job, instance) (up offset 5m == 1)
            or increase(business_events_total[5m]))
          > ignoring (severity) group_right business_events_threshold

      - alert: LogEventsAboveThreshold
        expr: |
          (log_events_total unless last_over_time(log_events_total[1h] offset 5m)
            or (log_events_total unless log_events_total offset 5m) and on (job, instance) (up offset 5m == 1)
            or increase(log_events_total[5m]))
          > ignoring (target) group_left log_events_threshold

      - record: external_calls:increase5m
        expr: |
          external_calls_seconds_count unless last_over_time(external_calls_seconds_count[1h] offset 5m)
            or (external_calls_seconds_count unless external_calls_seconds_count offset 5m) and on (job, instance) (up offset 5m == 1)
            or increase(external_calls_seconds_count[5m])
            or histogram_count(external_calls_seconds{quantile=""} unless last_over_time(external_calls_seconds{quantile=""}[1h] offset 5m)
              or (external_calls_seconds{quantile=""} unless external_calls_seconds offset 5m) and on (job, instance) (up offset 5m == 1)
              or increase(external_calls_seconds{quantile=""}[5m]))

      - alert: ExternalCallsFailing
        expr: |
          sum by (job, system) (external_calls:increase5m{status="FAILED"})
            / sum by (job, system) (external_calls:increase5m) > 0.05

      - record: http_server_requests:increase5m
        expr: |
          http_server_requests_seconds_count unless last_over_time(http_server_requests_seconds_count[1h] offset 5m)
            or (http_server_requests_seconds_count unless http_server_requests_seconds_count offset 5m) and on (job, instance) (up offset 5m == 1)
            or increase(http_server_requests_seconds_count[5m])
            or histogram_count(http_server_requests_seconds{quantile=""} unless last_over_time(http_server_requests_seconds{quantile=""}[1h] offset 5m)
              or (http_server_requests_seconds{quantile=""} unless http_server_requests_seconds offset 5m) and on (job, instance) (up offset 5m == 1)
              or increase(http_server_requests_seconds{quantile=""}[5m]))

      - alert: ServerErrors
        expr: |
          sum by (job, route) (http_server_requests:increase5m{outcome=~"SERVER_ERROR|ERROR|PANIC"})
            / sum by (job, route) (http_server_requests:increase5m) > 0.01

      # It compares with the time of the scrape, which may be a minute before the rule is evaluated.
      - alert: SlowGaugeStuck
        expr: |
          timestamp(slow_update_last_success_seconds) - slow_update_last_success_seconds > 3 * slow_update_interval_seconds
        for: 5m

      # These counters start at zero with their watch, so `increase` sees the first stall.
      - alert: LoopStalling
        expr: increase(loop_stall_causes_total[5m]) > 10

      - alert: LoopStuck
        expr: loop_silence_seconds > 10

      - alert: FileDescriptorsRunningOut
        expr: process_open_fds / process_max_fds > 0.8

      - alert: MetricsFailing
        expr: |
          (shardmeter_errors_total unless last_over_time(shardmeter_errors_total[1h] offset 5m)
            or (shardmeter_errors_total unless shardmeter_errors_total offset 5m) and on (job, instance) (up offset 5m == 1)
            or increase(shardmeter_errors_total[5m])) > 0
