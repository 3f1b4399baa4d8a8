name: call centre with retrials, impatient callers and agents who drop out
time_unit: min
params: {n: 4}
places: {calls: 0, orbit: 0, agents: n, away: 0}
transitions:
  call: {out: calls, inhibit: {calls: 4 * n}, rate: 0.22 * n}
  refuse: {out: orbit, guard: calls == 4 * n and orbit < 8 * n, rate: 0.11 * n}
  retry: {in: orbit, out: calls, inhibit: {calls: 4 * n}, rate: 0.05 * orbit}
  answer: {in: calls, rate: '0.25 * min(calls, agents)'}
  postpone: {in: calls, out: orbit, guard: calls > agents and orbit < 8 * n, rate: 0.06 * (calls - agents)}
  give_up: {in: calls, guard: calls > agents, rate: 0.04 * (calls - agents)}
  drop_out: {in: agents, out: away, rate: 0.01 * agents}
  come_back: {in: away, out: agents, rate: 0.05 * away}
measures:
  long_run: {steady: orbit}
  at_a_time: {instant: calls > agents, at: 60}
  up_to_a_time: {cumulative: throughput(give_up), at: 60}
  reach_in_time: {reach: orbit >= 2 * n, at: 240}
  first_passage: {time_to: orbit >= 2 * n}
