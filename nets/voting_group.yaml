name: voting_group
description: Tested channels voted k out of n, with common-cause failures by beta factors (IEC 61508).
params:
  n: 2  # channels
  k: 1  # channels needed for the safety function
  lambda_du:  # one channel's rate of dangerous undetected failures, from all causes
  dc: 0  # diagnostic coverage: the share of dangerous failures that is detected at once
  lambda_dd: lambda_du * dc / (1 - dc)  # one channel's rate of dangerous detected failures; give this or dc
  beta:  # share of lambda_du that is common to all channels
  beta_d: beta  # share of lambda_dd that is common to all channels
  repair_time: 8 h  # mean time to restore a channel once a fault is known
  test_interval:  # time between the proof tests of one channel
  staggered: false  # the channels take their tests in turn, evenly spaced
  test_coverage: 1  # share of lambda_du that a proof test reveals
  overhaul_interval: test_interval  # time between the overhauls that reveal every fault
  partial_coverage: 0  # share of lambda_du that a partial (stroke) test reveals
  partial_interval: test_interval  # time between the partial tests of one channel
require: [k <= n, k == floor(k), dc >= 0 and dc < 1, beta >= 0 and beta <= 1, beta_d >= 0 and beta_d <= 1]
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
parts:
  channel:
    use: tested_channel
    count: n
    index: i
    with:
      lambda_du: (1 - beta) * lambda_du
      lambda_dd: (1 - beta_d) * lambda_dd
      first_test: if(staggered, i / n, 1) * test_interval
    inherit: true
  # The common cause is one more channel, in series. The test of any channel reveals it.
  common:
    use: tested_channel
    with:
      lambda_du: beta * lambda_du
      lambda_dd: beta_d * lambda_dd
      test_interval: test_interval / if(staggered, n, 1)
      partial_interval: partial_interval / if(staggered, n, 1)
      # Of each round of overhauls, only the first counts.
      first_overhaul: overhaul_interval - if(staggered, (n - 1) / n, 0) * test_interval
    inherit: true
define:
  working: atleast(k, channel.working) and common.working
  degraded: working and not all(channel.working)
  jobs: sum(channel.jobs) + common.jobs
