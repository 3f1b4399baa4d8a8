name: operating_system
description: An operating system that either detects its error and reboots, or hangs until someone comes to reset it.
params:
  lambda:  # rate of the errors that it detects itself
  lambda_hang: 0 per h  # rate of the errors that hang it
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # above 0 when someone is there to reset it, which takes no time
ports:
  - reboot_request  # gets a token at every detected error and every reset
places: {up: 1, hung: 0}
transitions:
  fail: {in: up, out: [up, reboot_request], rate: lambda, guard: running, failure: true}
  hang: {in: up, out: hung, rate: lambda_hang, guard: running, failure: true}
  reset: {in: hung, out: [up, reboot_request], weight: 1, priority: 3, guard: repair_effort > 0}
define:
  working: up == 1
  degraded: false
  jobs: hung
