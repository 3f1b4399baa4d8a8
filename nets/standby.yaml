name: standby
description: Active units backed by cold, warm or hot spares, with a switch-over that may take time and may fail.
params:
  n: 1  # active units, all needed
  spares: 1  # spare units
  lambda:  # failure rate of an active unit
  dormancy: 0  # a spare's failure rate over an active unit's: 0 cold, 1 hot, warm between
  coverage: 1  # chance that a switch-over succeeds; a spare that fails to start needs repair
  switch_time: 0 s  # mean time of a switch-over; 0 is at once
  repair_time: 2 h  # mean time of one repair
require: [dormancy >= 0 and dormancy <= 1, coverage >= 0 and coverage <= 1]
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
places: {up: n, spare: spares, broken: 0, starting: 0}
transitions:
  fail: {in: up, out: broken, rate: lambda, servers: inf, guard: running, failure: true}
  spare_fail: {in: spare, out: broken, rate: dormancy * lambda, servers: inf, guard: running, failure: true}
  switch: {in: spare, out: starting, rate: 'if(switch_time > 0, 1 / switch_time, 0)', servers: n - up, guard: up < n}
  switch_at_once: {in: spare, out: starting, weight: switch_time == 0, priority: 3, guard: up < n}
  start: {in: starting, out: up, weight: coverage, priority: 4}
  fail_to_start: {in: starting, out: broken, weight: 1 - coverage, priority: 4}
  # A repaired unit fills a vacancy itself, with no switch-over.
  repair: {in: broken, out: {up: up < n, spare: up >= n}, rate: repair_effort / repair_time, servers: inf}
define:
  working: up == n
  degraded: working and broken > 0
  jobs: broken
