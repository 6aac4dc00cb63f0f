# Scrapes a tedd on the same host.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tedd
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:9761"]
    # For a listener with TLS and a read token:
    # scheme: https
    # tls_config: { ca_file: ca.pem }
    # authorization: { credentials_file: read.token }
