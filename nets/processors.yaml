name: processors
description: A pool of processors with hardware faults, software faults and imperfect coverage.
params:
  n: 4  # processors in the pool
  k: 1  # processors needed
  lambda:  # hardware failure rate of one processor
  lambda_software: 0 per h  # software failure rate of one processor; a reboot cures it
  coverage: 1  # chance that a hardware fault is contained; otherwise the pool is down until it is repaired
  repair_time: 2 h  # mean time of one repair
require: [k <= n, k == floor(k), coverage >= 0 and coverage <= 1]
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
ports:
  - reboot_request  # gets a token at every fault and every repair
places: {up: n, broken: 0, uncovered: 0}
transitions:
  fail:
    {in: up, out: [broken, reboot_request], rate: coverage * lambda, servers: inf, guard: running, failure: true}
  fail_uncovered:
    {in: up, out: [uncovered, reboot_request], rate: (1 - coverage) * lambda, servers: inf, guard: running, failure: true}
  software_fail:
    {in: up, out: [up, reboot_request], rate: lambda_software, servers: inf, guard: running, failure: true}
  repair: {in: broken, out: [up, reboot_request], rate: repair_effort / repair_time, servers: inf}
  repair_uncovered: {in: uncovered, out: [up, reboot_request], rate: repair_effort / repair_time, servers: inf}
define:
  working: up >= k and uncovered == 0
  degraded: working and broken > 0
  jobs: broken + uncovered
