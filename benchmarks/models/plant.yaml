# A fast cycle among slow events: the duty cycle turns hundreds of times between two failures or repairs.
name: up to 18 distinct pumps with one crew, under a duty cycle
params: {n: 2}
blocks:
  pump:
    params: {fitted: 1, mttf: 1, mttr: 1}
    inputs: {stress: 1, down: 1}
    places: {failed: 0}
    transitions:
      fail: {out: failed, inhibit: failed, rate: fitted * stress / mttf}
      repair: {in: failed, rate: '1 / mttr / max(down, 1)'}
places: {filling: 1, pressing: 0, draining: 0}
transitions:
  fill: {in: filling, out: pressing, rate: 300 - 10 * down}
  press: {in: pressing, out: draining, rate: 200}
  drain: {in: draining, out: filling, rate: 400}
parts:
  p1: {use: pump, with: {fitted: n >= 1, mttf: 187, mttr: 11, stress: stress, down: down}}
  p2: {use: pump, with: {fitted: n >= 2, mttf: 224, mttr: 7, stress: stress, down: down}}
  p3: {use: pump, with: {fitted: n >= 3, mttf: 261, mttr: 14, stress: stress, down: down}}
  p4: {use: pump, with: {fitted: n >= 4, mttf: 298, mttr: 10, stress: stress, down: down}}
  p5: {use: pump, with: {fitted: n >= 5, mttf: 335, mttr: 6, stress: stress, down: down}}
  p6: {use: pump, with: {fitted: n >= 6, mttf: 372, mttr: 13, stress: stress, down: down}}
  p7: {use: pump, with: {fitted: n >= 7, mttf: 409, mttr: 9, stress: stress, down: down}}
  p8: {use: pump, with: {fitted: n >= 8, mttf: 446, mttr: 5, stress: stress, down: down}}
  p9: {use: pump, with: {fitted: n >= 9, mttf: 483, mttr: 12, stress: stress, down: down}}
  p10: {use: pump, with: {fitted: n >= 10, mttf: 520, mttr: 8, stress: stress, down: down}}
  p11: {use: pump, with: {fitted: n >= 11, mttf: 557, mttr: 4, stress: stress, down: down}}
  p12: {use: pump, with: {fitted: n >= 12, mttf: 594, mttr: 11, stress: stress, down: down}}
  p13: {use: pump, with: {fitted: n >= 13, mttf: 631, mttr: 7, stress: stress, down: down}}
  p14: {use: pump, with: {fitted: n >= 14, mttf: 668, mttr: 14, stress: stress, down: down}}
  p15: {use: pump, with: {fitted: n >= 15, mttf: 705, mttr: 10, stress: stress, down: down}}
  p16: {use: pump, with: {fitted: n >= 16, mttf: 742, mttr: 6, stress: stress, down: down}}
  p17: {use: pump, with: {fitted: n >= 17, mttf: 779, mttr: 13, stress: stress, down: down}}
  p18: {use: pump, with: {fitted: n >= 18, mttf: 816, mttr: 9, stress: stress, down: down}}
define:
  stress: 0.5 + pressing
  down: p1.failed + p2.failed + p3.failed + p4.failed + p5.failed + p6.failed + p7.failed + p8.failed + p9.failed
    + p10.failed + p11.failed + p12.failed + p13.failed + p14.failed + p15.failed + p16.failed + p17.failed + p18.failed
measures:
  long_run: {steady: down >= n / 4}
  at_a_time: {instant: down >= n / 4, at: 10}
  up_to_a_time: {cumulative: throughput(press), at: 10}
  reach_in_time: {reach: down >= n / 2, at: 10}
  first_passage: {time_to: down >= n / 2}
