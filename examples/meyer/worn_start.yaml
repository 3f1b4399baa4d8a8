name: the multiprocessor, which may have failed in part before the mission (Meyer 1982, Figure 6)
params:
  L: 4
  mission: 240 h
  one_lost: 0.09  # chance that one processor is faulty at the start
  failed: 0.01  # chance that the system has failed at the start
parts:
  system: {use: multiprocessor.yaml, with: {L: L}}
places: {start: 1}
transitions:
  start_whole: {in: start, weight: 1 - one_lost - failed}
  start_degraded: {in: [start, system.cpus], weight: one_lost}
  start_failed: {in: {start: 1, system.cpus: system.cpus}, weight: failed}
define:
  accepting: system.accepting
measures:
  processed: {distribution: accepting, at: mission, averaged: true, levels: [0.5, 0.75, 0.9]}
