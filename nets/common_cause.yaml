name: common_cause
description: A k-out-of-n group in which a share of the failures strikes all units at once (the beta-factor model).
params:
  n: 2  # units in the group
  k: 1  # units needed
  lambda:  # failure rate of one unit, from all causes
  beta:  # share of that rate that is common to all units, from 0 to 1
  repair_time: 2 h  # mean time of one repair
require: [k <= n, k == floor(k), beta >= 0 and beta <= 1]
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
places: {up: n, broken: 0}
transitions:
  fail: {in: up, out: broken, rate: (1 - beta) * lambda, servers: inf, guard: running, failure: true}
  fail_together: {in: {up: up}, out: {broken: up}, rate: beta * lambda, guard: running and up > 0, failure: true}
  repair: {in: broken, out: up, rate: repair_effort / repair_time, servers: inf}
define:
  working: up >= k
  degraded: working and broken > 0
  jobs: broken
