# The chain of fms.yaml with the immediate transitions folded into the timed ones, so that it can be exported to
# PRISM. A queue includes the parts in service, and a finished part is paired at once if a partner waits.
name: flexible manufacturing system (Ciardo and Trivedi 1993), timed transitions only
time_unit: min
params: {n: 1, pallets: floor(3 * n / 2)}
places: {P1: n, P1M1: 0, P1s: 0, P1wP2: 0, P2: n, P2M2: 0, P2s: 0, P2wP1: 0,
         P3: n, P3M2: 0, P3s: 0, P12: 0, P12M3: 0, P12s: 0}
define:
  share: min(1, pallets / (P1 + P2 + P3 + P12))
transitions:
  move1: {in: P1, out: P1M1, rate: P1 * share}
  exit1: {in: P1M1, out: P1s, rate: 0.8 / 4, servers: 3}
  hold1: {in: P1M1, out: P1wP2, inhibit: P2wP1, rate: 0.2 / 4, servers: 3}
  pair1: {in: [P1M1, P2wP1], out: P12, rate: '0.2 / 4 * min(P1M1, 3)'}
  ship1: {in: {P1s: P1s}, out: {P1: P1s}, guard: P1s, rate: 1 / 60}
  move2: {in: P2, out: P2M2, rate: P2 * share}
  exit2: {in: P2M2, out: P2s, rate: 0.6 / 6}
  hold2: {in: P2M2, out: P2wP1, inhibit: P1wP2, rate: 0.4 / 6}
  pair2: {in: [P2M2, P1wP2], out: P12, rate: 0.4 / 6}
  ship2: {in: {P2s: P2s}, out: {P2: P2s}, guard: P2s, rate: 1 / 60}
  move3: {in: P3, out: P3M2, rate: P3 * share}
  work3: {in: P3M2, out: P3s, inhibit: P2M2, rate: 1 / 2}
  ship3: {in: {P3s: P3s}, out: {P3: P3s}, guard: P3s, rate: 1 / 60}
  move12: {in: P12, out: P12M3, rate: P12 * share}
  work12: {in: P12M3, out: P12s, rate: 1, servers: 2}
  ship12: {in: {P12s: P12s}, out: {P1: P12s, P2: P12s}, guard: P12s, rate: 1 / 60}
measures:
  productivity:
    steady: 400 * throughput(move1) + 600 * throughput(move2) + 100 * throughput(move3) + 1100 * throughput(move12)
  at_a_time: {instant: P1s + P2s, at: 100}
  up_to_a_time: {cumulative: throughput(move12), at: 60}
  reach_in_time: {reach: P12s >= n - 2, at: 100}
  first_passage: {reach: P12s >= n - 2, avoid: P1wP2 == n}
