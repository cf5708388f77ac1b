# Mutual TLS for the scheduler, the workers and the client. make-certificates.sh fills in the folder.
distributed:
  comm:
    default-scheme: tls
    require-encryption: true
    tls:
      ca-file: FOLDER/ca.pem
      scheduler: {cert: FOLDER/scheduler.pem, key: FOLDER/scheduler.key}
      worker: {cert: FOLDER/worker.pem, key: FOLDER/worker.key}
      client: {cert: FOLDER/client.pem, key: FOLDER/client.key}
