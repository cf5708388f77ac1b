# Dask settings for the scheduler and workers. Copy to /etc/dask or ~/.config/dask, or name it in DASK_CONFIG.
distributed:
  scheduler:
    # These routes serve logs to anyone who reaches them, even with TLS on.
    http:
      routes: [distributed.http.health]
  worker:
    # A job keeps within 70% of a worker's limit. Most of that is its own block cache, which Dask
    # cannot spill, so spilling would only push out the one operand that every task needs.
    memory:
      target: false
      spill: false
      pause: 0.90
      terminate: 0.97
  nanny:
    pre-spawn-environ:
      # Dask's default of 65536 makes glibc map and unmap every large array, so each page of it faults again.
      # So would any other value, since setting one turns off glibc's adaptive threshold for mapping. A job
      # hands freed memory back by itself.
      MALLOC_TRIM_THRESHOLD_: null
      # Dask supplies the threads.
      OMP_NUM_THREADS: 1
      MKL_NUM_THREADS: 1
      OPENBLAS_NUM_THREADS: 1
  admin:
    tick:
      limit: 60s  # compiling a kernel holds the interpreter for a few seconds
