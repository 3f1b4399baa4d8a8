name: multiprocessor with a recoverable shared memory (Nabli and Sericola 1996, Figure 5)
time_unit: s
params:
  n: 3  # CPUs
  beta: 1e-6  # fault rate of one CPU
  d: 0.9  # chance that a fault is transient
  c: 0.95  # chance that the recovery succeeds
  mu: 1  # rate of the recovery
  mission: 1 d
places: {cpus: n, running: 1, recovering: 0, decide: 0}
transitions:
  fault: {in: running, out: recovering, rate: cpus * beta}
  recover: {in: recovering, out: decide, rate: mu}
  transient: {in: decide, out: running, weight: c * d}
  permanent: {in: [decide, cpus], out: {running: cpus > 1}, weight: c * (1 - d)}
  crash: {in: {decide: 1, cpus: cpus}, weight: 1 - c}
define:
  power: 0.7 * cpus * running  # recovery points cost 30% of the power
measures:
  near_full_power: {distribution: power, at: mission, averaged: true, levels: 0.9999 * 0.7 * n}
