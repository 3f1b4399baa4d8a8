name: queue
description: An M/M/c/K queue that loses the tasks which find it full; its measures can be the rewards of another model.
params:
  servers: 1  # c, the servers that work; may be 0
  buffer: 0  # places to wait in, so that K is servers + buffer
  arrival_rate:  # tasks offered per unit of time
  service_rate: 1  # tasks that one busy server completes per unit of time
places: {tasks: 0}
transitions:
  arrive: {out: tasks, rate: arrival_rate, guard: not full}
  serve: {in: tasks, rate: service_rate * busy}
define:
  full: tasks >= servers + buffer
  busy: min(tasks, servers)
measures:
  # Poisson arrivals see the long-run distribution. Each share is solved by itself, so a tiny one keeps its digits.
  accepted: {steady: not full}
  lost: {steady: full}
  completed: {steady: throughput(serve)}
  mean_tasks: {steady: tasks}
  mean_busy: {steady: busy}
