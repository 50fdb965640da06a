# Mutual TLS between the runner, the Dask scheduler and the workers, with the files in infra/tls/:
# docker compose --file compose.yaml --file compose.tls.yaml up --detach

x-tls: &tls
  volumes: ["./tls:/etc/dask-tls:ro"]
  environment:
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /etc/dask-tls/ca.crt
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /etc/dask-tls/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /etc/dask-tls/tls.key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /etc/dask-tls/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /etc/dask-tls/tls.key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /etc/dask-tls/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /etc/dask-tls/tls.key

services:
  scheduler: *tls
  worker:
    <<: *tls
    command: [dask, worker, "tls://scheduler:8786", --nthreads, "1", --memory-limit, 4GiB, --no-dashboard]
  runner:
    <<: *tls
    command:
      [priceopt, serve, "s3://priceopt/chain", --host, 0.0.0.0, --report-port, "4201", --scheduler, "tls://scheduler:8786"]
