modes:
  UNREACHABLE: replicas_up == 0 or not routers.working
  READ_ONLY: not quorum
  ELECTING: not any(replica.primary)
  REPLICA_LOST: replicas_up < zones
  OK: true
signals:
  jobs: sum(replica.jobs) + routers.jobs
  router_jobs: routers.jobs
