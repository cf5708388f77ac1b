# The worker jobs that dask-jobqueue submits. Edit these for your site.
jobqueue:
  slurm:
    cores: 8
    processes: 1  # one process with many threads shares one copy of V
    memory: 32GB
    walltime: "04:00:00"
    queue: null  # the partition
    account: null
    death-timeout: 120
    log-directory: slurm-logs
    worker-extra-args: [--dashboard-address, "127.0.0.1:0"]
