# tedd's demo with Prometheus and Grafana, at http://127.0.0.1:3000:
#   docker compose -f deploy/compose.yaml up
# For your own network, fill in tedd.toml and take away the line with "demo".
# The three share one loopback, so Grafana is all that can be reached from outside. It belongs
# to tedd's container, so restart all three whenever that restarts. SIGHUP reloads tedd in place.
name: tedd

services:
  tedd:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [demo]
    volumes:
      - ./tedd.toml:/etc/tedd/tedd.toml:ro
      - state:/var/lib/tedd
    ports:
      - 127.0.0.1:3000:3000
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    network_mode: service:tedd
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - metrics:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    network_mode: service:tedd
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tedd.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/tedd.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/tedd.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/tedd.json:ro
    restart: unless-stopped

volumes:
  state:
  metrics:
