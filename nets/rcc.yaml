name: rcc
description: A remote cache controller that joins its node to two rings, through one ring controller (link) each.
params:
  lambda:  # failure rate of the cache controller
  lambda_link: 0 per h  # failure rate of one ring controller
  repair_time: 2 h  # mean time of one repair
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
  ring_a: true  # the first ring works
  ring_b: true  # the second ring works
ports:
  - reboot_request  # gets a token when the cache controller fails or is repaired
places: {up: 1, broken: 0, link_a_broken: 0, link_b_broken: 0}
transitions:
  fail: {in: up, out: [broken, reboot_request], rate: lambda, guard: running, failure: true}
  link_a_fail: {inhibit: link_a_broken, out: link_a_broken, rate: lambda_link, guard: running, failure: true}
  link_b_fail: {inhibit: link_b_broken, out: link_b_broken, rate: lambda_link, guard: running, failure: true}
  repair: {in: broken, out: [up, reboot_request], rate: repair_effort / repair_time}
  link_a_repair: {in: link_a_broken, rate: repair_effort / repair_time}
  link_b_repair: {in: link_b_broken, rate: repair_effort / repair_time}
define:
  working: up and (ring_a and not link_a_broken or ring_b and not link_b_broken)
  degraded: working and jobs > 0
  jobs: broken + link_a_broken + link_b_broken
