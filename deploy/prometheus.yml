# Scrapes a tedd on the same host.
scrape_configs:
  - job_name: tedd
    scrape_interval: 30s
    static_configs:
      - targets: ["127.0.0.1:9761"]
