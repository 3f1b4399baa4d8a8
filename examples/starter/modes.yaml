# How the system can fail, in words that every user shares. The first mode that holds is the mode.
modes:
  CRASH: not any(node.working) or not disks.working
  NODE_LOST: not all(node.working)
  CPU_LOST: any(node.cpu.degraded)
  DISK_LOST: disks.degraded
  OK: true
signals:  # all else that a service layer may see
  jobs: sum(node.jobs) + disks.jobs
  reboot_request: reboot_request
