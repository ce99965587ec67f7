# Each rule has a series that must fire it, and one that must not.
rule_files: [../../docs/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'business_events_total{event="decline"}', values: 0+4x20 }
      - { series: 'business_events_total{event="sale"}', values: 0+400x20 }
      - { series: 'business_events_threshold{event="decline",severity="warn"}', values: 10+0x20 }
      - { series: 'business_events_threshold{event="decline",severity="error"}', values: 100+0x20 }
      - { series: 'log_events_total{level="error",target="payments"}', values: 0+2x20 }
      - { series: 'log_events_total{level="error",target="other"}', values: 0+0x20 }
      - { series: 'log_events_total{level="warn",target="payments"}', values: 0+2x20 }
      - { series: 'log_events_threshold{level="error"}', values: 5+0x20 }
      - { series: 'log_events_threshold{level="warn"}', values: 50+0x20 }
      - { series: 'external_calls_seconds_count{system="bank",status="OK"}', values: 0+10x20 }
      - { series: 'external_calls_seconds_count{system="bank",status="FAILED"}', values: 0+1x20 }
      - { series: 'external_calls_seconds_count{system="dns",status="OK"}', values: 0+100x20 }
      - { series: 'external_calls_seconds_count{system="dns",status="FAILED"}', values: 0+1x20 }
      - { series: 'http_server_requests_seconds_count{route="/a",outcome="PANIC"}', values: 0+1x20 }
      - { series: 'http_server_requests_seconds_count{route="/b",outcome="CLIENT_ERROR"}', values: 0+1x20 }
      - { series: 'slow_update_last_success_seconds{gauge="stuck"}', values: 60+0x20 }
      - { series: 'slow_update_last_success_seconds{gauge="fine"}', values: 0+60x20 }
      - { series: 'slow_update_interval_seconds{gauge="stuck"}', values: 60+0x20 }
      - { series: 'slow_update_interval_seconds{gauge="fine"}', values: 60+0x20 }
      - { series: 'loop_stall_causes_total{loop="engine",cause="blocked"}', values: 0+3x20 }
      - { series: 'loop_stall_causes_total{loop="engine",cause="running"}', values: 0+1x20 }
      - { series: 'loop_silence_seconds{loop="stuck"}', values: 0+60x20 }
      - { series: 'loop_silence_seconds{loop="engine"}', values: 0.001+0x20 }
      - { series: 'process_open_fds{instance="full"}', values: 900+0x20 }
      - { series: 'process_open_fds{instance="fine"}', values: 100+0x20 }
      - { series: 'process_max_fds{instance="full"}', values: 1024+0x20 }
      - { series: 'process_max_fds{instance="fine"}', values: 1024+0x20 }
      - { series: 'shardmeter_errors_total{kind="limit"}', values: _x13 1+0x7 }
      - { series: 'shardmeter_errors_total{kind="export"}', values: 0+1x20 }
      - { series: 'shardmeter_errors_total{kind="id"}', values: 1+0x20 }
    alert_rule_test:
      - alertname: BusinessEventAboveThreshold
        eval_time: 15m
        exp_alerts: [exp_labels: { event: decline, severity: warn }]
      - alertname: LogEventsAboveThreshold
        eval_time: 15m
        exp_alerts: [exp_labels: { level: error, target: payments }]
      - alertname: ExternalCallsFailing
        eval_time: 15m
        exp_alerts: [exp_labels: { system: bank }]
      - alertname: ServerErrors
        eval_time: 15m
        exp_alerts: [exp_labels: { route: /a }]
      - alertname: SlowGaugeStuck
        eval_time: 15m
        exp_alerts: [exp_labels: { gauge: stuck }]
      - alertname: LoopStalling
        eval_time: 15m
        exp_alerts: [exp_labels: { loop: engine, cause: blocked }]
      - alertname: LoopStuck
        eval_time: 15m
        exp_alerts: [exp_labels: { loop: stuck }]
      - alertname: FileDescriptorsRunningOut
        eval_time: 15m
        exp_alerts: [exp_labels: { instance: full }]
      - alertname: MetricsFailing
        eval_time: 15m
        exp_alerts: [exp_labels: { kind: limit }, exp_labels: { kind: export }]

  # Series that are born with a burst and then stand still, and old ones that return after a gap.
  - interval: 1m
    input_series:
      - { series: 'business_events_total{event="decline"}', values: _x13 50+0x20 }
      - { series: 'business_events_threshold{event="decline",severity="warn"}', values: _x13 10+0x20 }
      - { series: 'log_events_total{level="error",target="payments"}', values: _x13 9+0x20 }
      - { series: 'log_events_threshold{level="error"}', values: _x13 5+0x20 }
      - { series: 'external_calls_seconds_count{system="bank",status="OK"}', values: _x13 10+10x20 }
      - { series: 'external_calls_seconds_count{system="bank",status="FAILED"}', values: _x13 30+0x20 }
      - { series: 'http_server_requests_seconds_count{route="/a",outcome="SUCCESS"}', values: 0+100x33 }
      - { series: 'http_server_requests_seconds_count{route="/a",outcome="SERVER_ERROR"}', values: _x13 50+0x20 }
      - { series: 'http_server_requests_seconds_count{route="/gap",outcome="SERVER_ERROR"}', values: 50 50 _x11 50+0x20 }
    alert_rule_test:
      - alertname: BusinessEventAboveThreshold
        eval_time: 13m
        exp_alerts: [exp_labels: { event: decline, severity: warn }]
      - alertname: LogEventsAboveThreshold
        eval_time: 13m
        exp_alerts: [exp_labels: { level: error, target: payments }]
      - alertname: ExternalCallsFailing
        eval_time: 15m
        exp_alerts: [exp_labels: { system: bank }]
      - alertname: ServerErrors
        eval_time: 15m
        exp_alerts: [exp_labels: { route: /a }]
      - { alertname: ServerErrors, eval_time: 25m, exp_alerts: [] }

  # A series that a restart took away, and that is born again with a burst.
  - interval: 1m
    input_series:
      - { series: up, values: 1x40 }
      - { series: 'http_server_requests_seconds_count{route="/a",outcome="SUCCESS"}', values: 0+100x40 }
      - { series: 'http_server_requests_seconds_count{route="/a",outcome="SERVER_ERROR"}', values: 1x9 stale _x19 50x10 }
    alert_rule_test:
      - alertname: ServerErrors
        eval_time: 32m
        exp_alerts: [exp_labels: { route: /a }]

  # A gauge that updates every 10 seconds, and is scraped less often than the rules are evaluated.
  - interval: 2m
    input_series:
      - { series: 'slow_update_last_success_seconds{gauge="quick"}', values: -5+120x20 }
      - { series: 'slow_update_interval_seconds{gauge="quick"}', values: 10+0x20 }
    promql_expr_test:
      - { expr: 'last_over_time(ALERTS{alertname="SlowGaugeStuck"}[20m])', eval_time: 20m, exp_samples: [] }
