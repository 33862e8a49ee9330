# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 5m
tests:
  - name: each alert fires for its fault, and none for a healthy daemon
    interval: 1m
    input_series:
      - {series: 'up{job="prefetchd", instance="bad"}', values: 0x1500}
      - {series: 'prefetchd_trouble{instance="bad", part="database"}', values: 1x1500}
      - {series: 'prefetchd_log_lag_seconds{instance="bad"}', values: 20x1500}
      - {series: 'prefetchd_lines_total{instance="bad"}', values: 0+100x1500}
      - {series: 'prefetchd_rules{instance="bad"}', values: 0x1500}
      - {series: 'prefetchd_rules_age_seconds{instance="bad"}', values: 180000+60x1500}
      - {series: 'prefetchd_prefetches_total{instance="bad"}', values: 0+100x1500}
      - {series: 'prefetchd_outcomes_total{instance="bad", result="denied"}', values: 0+60x1500}
      - {series: 'prefetchd_used_total{instance="bad"}', values: 0+1x1500}
      - {series: 'prefetchd_wasted_total{instance="bad"}', values: 0+39x1500}
      - {series: 'prefetchd_dry_run{instance="bad"}', values: 1x1500}
      - {series: 'prefetchd_dry_run{instance="good"}', values: 0x1500}
      - {series: 'up{job="prefetchd", instance="good"}', values: 1x1500}
      - {series: 'prefetchd_trouble{instance="good", part="database"}', values: 0x1500}
      - {series: 'prefetchd_log_lag_seconds{instance="good"}', values: 0.002x1500}
      - {series: 'prefetchd_lines_total{instance="good"}', values: 0+100x1500}
      - {series: 'prefetchd_rules{instance="good"}', values: 50x1500}
      - {series: 'prefetchd_rules_age_seconds{instance="good"}', values: 0+60x1500}
      - {series: 'prefetchd_prefetches_total{instance="good"}', values: 0+100x1500}
      - {series: 'prefetchd_outcomes_total{instance="good", result="denied"}', values: 0+1x1500}
      - {series: 'prefetchd_used_total{instance="good"}', values: 0+40x1500}
      - {series: 'prefetchd_wasted_total{instance="good"}', values: 0+59x1500}
      - {series: 'prefetchd_log_lag_seconds{instance="idle"}', values: 20x1500}
      - {series: 'prefetchd_lines_total{instance="idle"}', values: 7x1500}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 25h
        exp_samples:
          - {labels: '{alertname="PrefetchdDown", instance="bad"}', value: 1}
          - {labels: '{alertname="PrefetchdTrouble", instance="bad"}', value: 1}
          - {labels: '{alertname="PrefetchdLagging", instance="bad"}', value: 1}
          - {labels: '{alertname="PrefetchdNoRules", instance="bad"}', value: 1}
          - {labels: '{alertname="PrefetchdStillInDryRun", instance="bad"}', value: 1}
          - {labels: '{alertname="PrefetchdRulesOld", instance="bad"}', value: 1}
          - {labels: '{alertname="PrefetchdRefused", instance="bad"}', value: 1}
          - {labels: '{alertname="PrefetchdMostlyWasted", instance="bad"}', value: 1}
