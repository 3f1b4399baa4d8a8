name: k_of_n
description: A group of n like units, all active, that works while k of them do.
params:
  n: 2  # units in the group
  k: 1  # units needed
  lambda:  # failure rate of one unit
  repair_time: 2 h  # mean time of one repair
require: [k <= n, k == floor(k)]
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
places: {up: n, broken: 0}
transitions:
  fail: {in: up, out: broken, rate: lambda, servers: inf, guard: running, failure: true}
  repair: {in: broken, out: up, rate: repair_effort / repair_time, servers: inf}
define:
  working: up >= k
  degraded: working and broken > 0
  jobs: broken
