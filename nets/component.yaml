name: component
description: One unit that fails and is repaired.
params:
  lambda:  # failure rate
  repair_time: 2 h  # mean time of one repair
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
places: {up: 1, broken: 0}
transitions:
  fail: {in: up, out: broken, rate: lambda, guard: running, failure: true}
  repair: {in: broken, out: up, rate: repair_effort / repair_time}
define:
  working: up == 1
  degraded: false
  jobs: broken
