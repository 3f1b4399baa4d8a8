name: memory
description: Memory banks behind one controller.
params:
  n: 4  # banks
  k: 1  # banks needed
  lambda:  # rate at which one bank fails beyond what its code corrects
  lambda_controller: 0 per h  # failure rate of the controller
  repair_time: 2 h  # mean time of one repair
require: [k <= n, k == floor(k)]
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
ports:
  - reboot_request  # gets a token at every fault and every repair
places: {up: n, broken: 0, controller_broken: 0}
transitions:
  fail: {in: up, out: [broken, reboot_request], rate: lambda, servers: inf, guard: running, failure: true}
  controller_fail:
    {inhibit: controller_broken, out: [controller_broken, reboot_request], rate: lambda_controller, guard: running, failure: true}
  repair: {in: broken, out: [up, reboot_request], rate: repair_effort / repair_time, servers: inf}
  controller_repair: {in: controller_broken, out: reboot_request, rate: repair_effort / repair_time}
define:
  working: up >= k and not controller_broken
  degraded: working and broken > 0
  jobs: broken + controller_broken
