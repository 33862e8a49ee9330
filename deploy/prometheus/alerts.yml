# Squid serves its users whatever happens to prefetchd, so nothing here is worth waking anybody.
groups:
  - name: prefetchd
    rules:
      - alert: PrefetchdDown
        expr: up{job="prefetchd"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "prefetchd on {{ $labels.instance }} does not answer. See journalctl -u prefetchd."

      - alert: PrefetchdTrouble
        expr: prefetchd_trouble == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "prefetchd on {{ $labels.instance }} has trouble: {{ $labels.part }}. Run prefetchd doctor."

      - alert: PrefetchdLagging
        # The lag is that of the latest line, so it counts only while lines arrive.
        expr: prefetchd_log_lag_seconds > 5 and rate(prefetchd_lines_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "prefetchd on {{ $labels.instance }} reads the log too late to help. Check the load."

      - alert: PrefetchdNoRules
        expr: prefetchd_rules == 0
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "prefetchd on {{ $labels.instance }} has no rules. Run prefetchd doctor."

      - alert: PrefetchdStillInDryRun
        # The Debian package starts so.
        expr: prefetchd_dry_run == 1
        for: 1d
        labels: {severity: info}
        annotations:
          summary: "prefetchd on {{ $labels.instance }} sends nothing. To go live, turn prefetch.dry_run off."

      - alert: PrefetchdRulesOld
        expr: prefetchd_rules_age_seconds > 2 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The rules on {{ $labels.instance }} are over two days old. See journalctl -u prefetchd-train."

      - alert: PrefetchdRefused
        expr: >-
          rate(prefetchd_outcomes_total{result="denied"}[30m])
          > ignoring (result) 0.5 * rate(prefetchd_prefetches_total[30m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Squid refuses most prefetches from {{ $labels.instance }}. Run prefetchd doctor."

      - alert: PrefetchdMostlyWasted
        expr: >-
          increase(prefetchd_wasted_total[6h]) > 9 * increase(prefetchd_used_total[6h])
          and increase(prefetchd_wasted_total[6h]) > 100
        for: 6h
        labels: {severity: info}
        annotations:
          summary: "Nine in ten prefetches from {{ $labels.instance }} are wasted. Run prefetchd tune."
