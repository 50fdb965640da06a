# priceopt on one machine. See docs/reference/deployment.md.
name: priceopt

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

x-priceopt: &priceopt
  <<: *service
  image: priceopt:1.1.0
  # The name is local: never fetch a stranger's image under it.
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  # A volume and not memory: it keeps compiled code over a restart, and takes what Dask spills.
  volumes: [/tmp]

x-s3-keys: &s3-keys
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set it in infra/.env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in infra/.env}

x-s3-client: &s3-client
  <<: *s3-keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-health: &health
  interval: 10s
  timeout: 5s
  start_period: 2m

services:
  postgres:
    <<: *service
    image: postgres:17
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
    volumes: [postgres:/var/lib/postgresql/data]
    networks: [database]
    healthcheck:
      <<: *health
      # Over TCP, because the server that initialises the database answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]

  prefect:
    <<: *priceopt
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${PREFECT_LOGIN:?set it to user:password in infra/.env}
      PREFECT_SERVER_API_CSRF_PROTECTION_ENABLED: "true"
      PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
    ports: ["127.0.0.1:4200:4200"]
    networks: [default, database]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]

  runner:
    <<: *priceopt
    build: { context: .., dockerfile: infra/Dockerfile }
    command:
      [priceopt, serve, "s3://priceopt/chain", --host, 0.0.0.0, --report-port, "4201", --scheduler, "tcp://scheduler:8786"]
    environment:
      <<: *s3-client
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: ${PREFECT_LOGIN:?set it to user:password in infra/.env}
      PRICEOPT_WEBHOOK_URL:
      PRICEOPT_REPORT_URL: ${PRICEOPT_REPORT_URL:-http://127.0.0.1:4201}
    ports: ["127.0.0.1:4201:4201"]
    networks: [default, dask]
    stop_grace_period: 1m
    depends_on:
      prefect: { condition: service_healthy }
      scheduler: { condition: service_healthy }
      s3: { condition: service_healthy }

  # Whoever reaches the scheduler can run code on the workers, so it has no port and a network of its own.
  scheduler:
    <<: *priceopt
    command: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    networks: [dask]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *priceopt
    # Without --memory-limit, Dask allows a worker only one core's share of its container's memory.
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GiB, --no-dashboard]
    environment: *s3-client
    networks: [default, dask]
    deploy: { replicas: 2, resources: { limits: { memory: 4G } } }
    depends_on:
      scheduler: { condition: service_healthy }

  s3:
    <<: *service
    image: chrislusf/seaweedfs:4.48
    command:
      - server
      - -dir=/data
      # The master, the filer and the volume server ask for no keys, so only S3 listens outside the container.
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
      - -master.telemetry=false
      - -master.volumePreallocate=false
      - -master.volumeSizeLimitMB=1024
      - -volume.max=0
    environment:
      <<: *s3-keys
      # S3's gRPC port listens beside it, and without this key lets any caller add an administrator.
      WEED_JWT_FILER_SIGNING_KEY: ${S3_SIGNING_KEY:?set it in infra/.env}
    ports: ["127.0.0.1:8333:8333"]
    volumes: [s3:/data]
    healthcheck:
      <<: *health
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]

networks:
  database: { internal: true }
  dask: { internal: true }

volumes:
  postgres:
  s3:
