global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  # A file in targets/ lists the addresses of --metrics, as in `- targets: [127.0.0.1:9464]`.
  - job_name: caravan
    file_sd_configs:
      - files: [targets/*.yml]
