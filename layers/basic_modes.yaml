name: basic_modes
description: Down, degraded or sound. For any architecture that defines working, degraded and jobs.
modes:
  DOWN: not working
  DEGRADED: degraded
  OK: true
signals:
  jobs: jobs
