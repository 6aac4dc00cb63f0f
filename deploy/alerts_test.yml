# promtool test rules deploy/alerts_test.yml
# Each alert is tried at a time when it must be quiet, and at one when it must fire.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="tedd",instance="a"}', values: 1 0x9 }
      - { series: 'up{job="other",instance="b"}', values: 0x10 }
    alert_rule_test:
      - { alertname: TeddDown, eval_time: 2m }
      - alertname: TeddDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: tedd, instance: a }
            exp_annotations:
              summary: "tedd on a does not answer"

  - interval: 1m
    input_series:
      - { series: 'tedd_source_up{instance="a",source="bgp:192.0.2.1"}', values: 1 0x9 }
      - { series: 'tedd_source_up{instance="a",source="bgp:192.0.2.2"}', values: 1 0 1 0 1x6 }
    alert_rule_test:
      - { alertname: TeddSourceDown, eval_time: 2m }
      - alertname: TeddSourceDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, source: "bgp:192.0.2.1" }
            exp_annotations:
              summary: "tedd on a has lost bgp:192.0.2.1; `tedd status` says why"

  - interval: 1m
    input_series:
      - { series: 'tedd_synced{instance="a"}', values: 0x10 }
      - { series: 'tedd_synced{instance="b"}', values: 0 1x9 }
    alert_rule_test:
      - { alertname: TeddNotSynced, eval_time: 4m }
      - alertname: TeddNotSynced
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "tedd on a is still waiting for its sources"

  - interval: 1m
    input_series:
      - { series: 'tedd_stale_links{instance="a"}', values: 0 12 12 0x7 }
    alert_rule_test:
      - { alertname: TeddStale, eval_time: 1m }
      - alertname: TeddStale
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "tedd on a has 12 stale links"

  - interval: 1m
    input_series:
      - { series: 'tedd_links{instance="a"}', values: 12 0x9 }
      - { series: 'tedd_synced{instance="a"}', values: 1x10 }
      - { series: 'tedd_links{instance="b"}', values: 0x10 }
      - { series: 'tedd_synced{instance="b"}', values: 0x10 }
    alert_rule_test:
      - { alertname: TeddEmpty, eval_time: 2m }
      - alertname: TeddEmpty
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a }
            exp_annotations:
              summary: "tedd on a has no links"

  - interval: 1m
    input_series:
      - { series: 'tedd_source_faults_total{instance="a",source="isis:eth0",kind="tlv_skipped"}', values: 7 7 8x20 }
    alert_rule_test:
      - { alertname: TeddDecodeFaults, eval_time: 13m }
      - alertname: TeddDecodeFaults
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, source: "isis:eth0", kind: tlv_skipped }
            exp_annotations:
              summary: "tedd on a counts tlv_skipped from isis:eth0"

  - interval: 1m
    input_series:
      - { series: 'tedd_state_ok{instance="a"}', values: 1 0x9 }
    alert_rule_test:
      - { alertname: TeddStateFailing, eval_time: 1m }
      - alertname: TeddStateFailing
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "tedd on a cannot read or write a file of its state"

  - interval: 1m
    input_series:
      - { series: 'tedd_reload_ok{instance="a"}', values: 1 0x9 }
    alert_rule_test:
      - { alertname: TeddReloadRefused, eval_time: 5m }
      - alertname: TeddReloadRefused
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations:
              summary: "tedd on a runs on old settings, and may not start again"

  - interval: 1m
    input_series:
      - { series: 'tedd_link_lbu_ratio{instance="a",link="l1",local="Oslo",remote="Rome"}', values: 0.95x10 }
      - { series: 'tedd_link_lbu_ratio{instance="b",link="l1",local="Oslo",remote="Rome"}', values: 0.94x10 }
      - { series: 'tedd_link_lbu_ratio{instance="a",link="l2",local="Rome",remote="Oslo"}', values: 0.9x10 }
    alert_rule_test:
      - { alertname: LinkHot, eval_time: 4m }
      - alertname: LinkHot
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, link: l1, local: Oslo, remote: Rome }
            exp_annotations:
              summary: "The link from Oslo to Rome is 95% full"

  - interval: 1m
    input_series:
      - { series: 'tedd_link_anomalous{instance="a",link="l1",local="Oslo",remote="Rome"}', values: 0 1x9 }
      - { series: 'tedd_link_anomalous{instance="a",link="l2",local="Rome",remote="Oslo"}', values: 0x10 }
    alert_rule_test:
      - { alertname: LinkAnomalous, eval_time: 1m }
      - alertname: LinkAnomalous
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, link: l1, local: Oslo, remote: Rome }
            exp_annotations:
              summary: "The link from Oslo to Rome has anomalous delay or loss"

  - interval: 1m
    input_series:
      - { series: 'tedd_pcep_stranded_lsps{pcc="192.0.2.1"}', values: 0 2x9 }
    alert_rule_test:
      - { alertname: LspStranded, eval_time: 1m }
      - alertname: LspStranded
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, pcc: 192.0.2.1 }
            exp_annotations:
              summary: "2 LSPs of 192.0.2.1 have no path within their bounds; `tedd lsps` says why"

  - interval: 1m
    input_series:
      - { series: 'tedd_nats_publish_lag_seconds{instance="a",site="east"}', values: 2 30+60x9 }
      - { series: 'tedd_nats_name_clash{instance="a",site="east"}', values: 0 1x9 }
      - { series: 'tedd_nats_name_clash{instance="b",site="east"}', values: 0 1x9 }
    alert_rule_test:
      - { alertname: TeddFeedBehind, eval_time: 1m }
      - alertname: TeddFeedBehind
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, site: east }
            exp_annotations:
              summary: "tedd on a is behind in publishing east; `tedd status` says why"
      - { alertname: TeddNameClash, eval_time: 1m }
      - alertname: TeddNameClash
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, site: east }
            exp_annotations:
              summary: "Two daemons publish as east"

  - interval: 1m
    input_series:
      - { series: 'tedd_consumer_up{instance="a",consumer="192.0.2.50"}', values: 1 0x9 }
      - { series: 'tedd_consumer_unsendable_objects{instance="a",consumer="192.0.2.51",reason="too_large"}', values: 2x10 }
    alert_rule_test:
      - { alertname: TeddConsumerDown, eval_time: 2m }
      - alertname: TeddConsumerDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, consumer: 192.0.2.50 }
            exp_annotations:
              summary: "tedd on a has lost its consumer 192.0.2.50; `tedd status` says why"
      - { alertname: TeddObjectsUnsendable, eval_time: 4m }
      - alertname: TeddObjectsUnsendable
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, consumer: 192.0.2.51, reason: too_large }
            exp_annotations:
              summary: "tedd on a cannot send 2 objects to 192.0.2.51; `tedd status` names them"

  - interval: 1m
    input_series:
      - { series: 'tedd_consumer_backlog{instance="a",consumer="stuck"}', values: 0 5x10 }
      - { series: 'tedd_consumer_announcements_total{instance="a",consumer="stuck"}', values: 9x11 }
      - { series: 'tedd_consumer_withdrawals_total{instance="a",consumer="stuck"}', values: 0x11 }
      - { series: 'tedd_consumer_backlog{instance="a",consumer="batched"}', values: 5x11 }
      - { series: 'tedd_consumer_announcements_total{instance="a",consumer="batched"}', values: 9+30x11 }
      - { series: 'tedd_consumer_withdrawals_total{instance="a",consumer="batched"}', values: 0x11 }
    alert_rule_test:
      - { alertname: TeddConsumerStuck, eval_time: 4m }
      - alertname: TeddConsumerStuck
        eval_time: 8m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, consumer: stuck }
            exp_annotations:
              summary: "The consumer stuck of tedd on a has taken no change for 5 minutes"
