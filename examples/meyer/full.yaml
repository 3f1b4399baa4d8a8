name: the multiprocessor with both time scales in one chain (Meyer 1982, Figure 4)
description: Y is the work that the processors do, over the work that is offered on average.
params:
  alpha: 1 per h  # arrival rate; the decomposition is the limit as it grows with u fixed
parts:
  system: {use: multiprocessor.yaml}
places: {tasks: 0}
define:
  room: if(system.cpus > 0, system.cpus + system.L, 0)
  busy: min(tasks, system.cpus)
transitions:
  arrive: {out: tasks, rate: alpha, guard: tasks < room}
  serve: {in: tasks, rate: busy * alpha / system.u}
  drop: {in: tasks, weight: 1, guard: tasks > room}
measures:
  full: {distribution: busy / system.u, at: system.mission, averaged: true, levels: [0.5, 0.75, 0.9]}
  full_mean: {average: busy / system.u, at: system.mission}
  decomposed: {distribution: system.accepting, at: system.mission, averaged: true, levels: [0.5, 0.75, 0.9]}
  decomposed_mean: {average: system.accepting, at: system.mission}
