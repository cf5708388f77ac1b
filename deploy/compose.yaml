# A scheduler, two workers and a job on one machine. See docs/clusters.md.
#   export DATA=$PWD/data GRAPH=edges.tsv    # and K=10, if you know it
#   docker compose -f deploy/compose.yaml build && docker compose -f deploy/compose.yaml run --rm job
name: spcacd

x-spcacd: &spcacd
  image: spcacd-dask
  pull_policy: never
  user: "${RUN_AS:-1000:1000}"
  volumes: ["${DATA:?set DATA to the folder that holds the graph}:/data"]
  networks: [cluster]

services:
  scheduler:
    <<: *spcacd
    build: {context: .., dockerfile: deploy/Dockerfile}  # once, for all three
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "127.0.0.1:0"]
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('scheduler', 8786))"]
      interval: 2s
      retries: 30

  worker:
    <<: *spcacd
    command: [dask, worker, "tcp://scheduler:8786", --nworkers, "1", --nthreads, "2", --memory-limit, 4GB,
              --dashboard-address, "127.0.0.1:0"]
    deploy: {replicas: 2}
    mem_limit: 4g
    depends_on: {scheduler: {condition: service_healthy}}

  job:
    <<: *spcacd
    command: spcacd fit "/data/${GRAPH:-edges.tsv}" ${K:+-k${K}} -o /data/out --scheduler tcp://scheduler:8786
    depends_on: [worker]

# Whoever reaches a scheduler can run code on it, so no port is published and the network is closed.
networks:
  cluster: {internal: true}
