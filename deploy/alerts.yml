# Prometheus alert rules for tedd. alerts_test.yml tests them.
groups:
  - name: tedd
    rules:
      - alert: TeddDown
        expr: up{job="tedd"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "tedd on {{ $labels.instance }} does not answer"

      - alert: TeddSourceDown
        expr: tedd_source_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} has lost {{ $labels.source }}; `tedd status` says why"

      - alert: TeddConsumerDown
        expr: tedd_consumer_up == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} has lost its consumer {{ $labels.consumer }}; `tedd status` says why"

      # A consumer with `batch` always has a backlog, but it takes it now and then.
      - alert: TeddConsumerStuck
        expr: >-
          min_over_time(tedd_consumer_backlog[5m]) > 0 unless
          increase(tedd_consumer_announcements_total[5m]) + increase(tedd_consumer_withdrawals_total[5m]) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The consumer {{ $labels.consumer }} of tedd on {{ $labels.instance }} has taken no change for 5 minutes"

      - alert: TeddObjectsUnsendable
        expr: tedd_consumer_unsendable_objects > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} cannot send {{ $value }} objects to {{ $labels.consumer }}; `tedd status` names them"

      - alert: TeddNotSynced
        expr: tedd_synced == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "tedd on {{ $labels.instance }} is still waiting for its sources"

      # Within the default stale_time, after which the links are gone.
      - alert: TeddStale
        expr: tedd_stale_links > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} has {{ $value }} stale links"

      - alert: TeddEmpty
        expr: tedd_links == 0 and tedd_synced == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "tedd on {{ $labels.instance }} has no links"

      - alert: TeddDecodeFaults
        expr: increase(tedd_source_faults_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} counts {{ $labels.kind }} from {{ $labels.source }}"

      - alert: TeddStateFailing
        expr: tedd_state_ok == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} cannot read or write a file of its state"

      - alert: TeddReloadRefused
        expr: tedd_reload_ok == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} runs on old settings, and may not start again"

      - alert: TeddFeedBehind
        expr: tedd_nats_publish_lag_seconds > 10
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "tedd on {{ $labels.instance }} is behind in publishing {{ $labels.site }}; `tedd status` says why"

      - alert: TeddNameClash
        expr: max by (site) (tedd_nats_name_clash) == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Two daemons publish as {{ $labels.site }}"

      # One alert for a link, however many daemons see it.
      - alert: LinkHot
        expr: max by (link, local, remote) (tedd_link_lbu_ratio) > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The link from {{ $labels.local }} to {{ $labels.remote }} is {{ $value | humanizePercentage }} full"

      - alert: LinkAnomalous
        expr: max by (link, local, remote) (tedd_link_anomalous) == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "The link from {{ $labels.local }} to {{ $labels.remote }} has anomalous delay or loss"

      - alert: LspStranded
        expr: tedd_pcep_stranded_lsps > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} LSPs of {{ $labels.pcc }} have no path within their bounds; `tedd lsps` says why"
