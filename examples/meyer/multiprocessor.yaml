name: degradable buffer and multiprocessor (Meyer 1982)
description: N processors share a buffer of L stages. Y is the fraction of the arriving tasks that are processed.
params:
  N: 2  # processors
  L: 4  # buffer stages; the failure of any one brings the system down
  u: 1.5  # traffic intensity: the arrival rate over one processor's service rate
  lambda_p: 1e-3  # failure rate of a processor
  lambda_b: 1e-4  # failure rate of a buffer stage
  c: 0.999  # chance of recovering from a processor fault
  mission: 240 h
places: {cpus: N}
transitions:
  covered: {in: cpus, rate: cpus * lambda_p * c}
  fatal: {in: {cpus: cpus}, guard: cpus > 0, rate: cpus * lambda_p * (1 - c) + L * lambda_b}
submodels:
  queue: {use: queue, with: {servers: cpus, buffer: L, arrival_rate: u}}
define:
  accepting: queue.accepted
measures:
  processed: {distribution: accepting, at: mission, averaged: true, levels: [0.5, 0.75, 0.9]}
