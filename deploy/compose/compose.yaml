# A lab's repository and table service on one machine. Run ./make-secrets.sh first; see docs/deploy.md.

x-container: &container
  build: {context: ../.., dockerfile: deploy/Dockerfile, target: hhg}
  init: true
  read_only: true
  tmpfs: ["/tmp:size=1g,mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  networks: [cluster]
  restart: unless-stopped # Not on-failure: a worker that has lost the scheduler exits with 0.
  logging: {driver: local} # It rotates its files.

x-writer: &writer
  HHG_REPOSITORY: s3://hhg/tables
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_SHARED_CREDENTIALS_FILE: /run/secrets/writer.credentials
  AWS_EC2_METADATA_DISABLED: "true"

x-health: &health
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

x-fetch: &fetch import sys, urllib.request; urllib.request.urlopen(sys.argv[1], timeout=5)

services:
  s3:
    <<: *container
    build: {context: ../.., dockerfile: deploy/Dockerfile, target: s3}
    command:
      - weed
      - -config_dir=/run/secrets
      - -logtostderr=true
      - server
      - -dir=/data
      # The master, the volume server and the filer have no login, so they stay inside the container.
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.port=9333
      - -master.port.grpc=19333
      - -master.telemetry=false
      - -master.volumeSizeLimitMB=256
      - -volume.port=8080
      - -volume.port.grpc=18080
      - -volume.max=0 # As many as the disk holds.
      - -volume.preStopSeconds=0
      - -filer.port=8888
      - -filer.port.grpc=18888
      - -filer.localSocket=/tmp/filer.sock
      - -s3
      - -s3.config=/run/secrets/s3.json
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.grpc=18333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
      - -s3.iam=false
      - -s3.localSocket=/tmp/s3.sock
    secrets: [s3.json, security.toml]
    volumes: ["tables:/data"]
    networks: [cluster, published]
    ports: ["127.0.0.1:${HHG_S3_PORT:-8333}:8333"]
    stop_grace_period: 60s
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:8333/healthz"]

  bucket:
    <<: *container
    command: [python, -c, "import s3fs; s3fs.S3FileSystem().makedirs('hhg', exist_ok=True)"]
    environment:
      <<: *writer
      AWS_SHARED_CREDENTIALS_FILE: /run/secrets/admin.credentials
    secrets: [admin.credentials]
    restart: "no"
    depends_on:
      s3: {condition: service_healthy}

  scheduler:
    <<: *container
    command:
      - dask
      - scheduler
      - --host=scheduler
      - --port=8786
      - --protocol=tls
      - --tls-ca-file=/run/secrets/ca.pem
      - --tls-cert=/run/secrets/scheduler.pem
      - --tls-key=/run/secrets/scheduler.key
      # Even without a dashboard Dask serves HTTP, by default on every interface.
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8787
    secrets: [ca.pem, scheduler.pem, scheduler.key]
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:8787/health"]

  worker:
    <<: *container
    command:
      # Without --host a worker listens on every interface, and only a shell can tell each replica its name.
      - sh
      - -c
      - exec "$$@" --host="$${HOSTNAME:?}"
      - sh
      - dask
      - worker
      - tls://scheduler:8786
      - --nthreads=${HHG_WORKER_THREADS:-2}
      - --death-timeout=60
      - --local-directory=/var/tmp
      - --tls-ca-file=/run/secrets/ca.pem
      - --tls-cert=/run/secrets/worker.pem
      - --tls-key=/run/secrets/worker.key
      - --no-dashboard
      - --dashboard-address=127.0.0.1:8787
    environment: *writer
    secrets: [ca.pem, worker.pem, worker.key, writer.credentials]
    volumes: [/var/tmp] # One for each replica: rows that outgrow its memory need a disk, and /tmp is memory.
    mem_limit: ${HHG_WORKER_MEMORY:-4g}
    deploy:
      replicas: ${HHG_WORKERS:-2}
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:8787/health"]

  service:
    <<: *container
    command:
      - hhg
      - serve
      - --scheduler=tls://scheduler:8786
      - --tls-ca-file=/run/secrets/ca.pem
      - --tls-cert=/run/secrets/client.pem
      - --tls-key=/run/secrets/client.key
      - --max-core-hours=${HHG_MAX_CORE_HOURS:-100}
      - --http-port=9464
    environment: *writer
    secrets: [ca.pem, client.pem, client.key, writer.credentials]
    stop_grace_period: 60s
    depends_on:
      bucket: {condition: service_completed_successfully}
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, *fetch, "http://127.0.0.1:9464/healthz"]

networks:
  cluster: {internal: true}
  published: {} # A port cannot be published from an internal network.

volumes:
  tables: {}

secrets:
  ca.pem: {file: ./secrets/ca.pem}
  scheduler.pem: {file: ./secrets/scheduler.pem}
  scheduler.key: {file: ./secrets/scheduler.key}
  worker.pem: {file: ./secrets/worker.pem}
  worker.key: {file: ./secrets/worker.key}
  client.pem: {file: ./secrets/client.pem}
  client.key: {file: ./secrets/client.key}
  s3.json: {file: ./secrets/s3.json}
  security.toml: {file: ./secrets/security.toml}
  admin.credentials: {file: ./secrets/admin.credentials}
  writer.credentials: {file: ./secrets/writer.credentials}
