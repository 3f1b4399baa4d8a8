- name: kanban
  model: ../../benchmarks/models/kanban.yaml
  states: 160
  expect: {output: 0.0925846346333826}
  source: Quantitative Verification Benchmark Set

- name: tandem
  model: ../../benchmarks/models/tandem.yaml
  args: --set c=31
  states: 2016
  expect: {customers: 31.81500388515128}
  source: Quantitative Verification Benchmark Set

- name: fms
  model: ../../benchmarks/models/fms.yaml
  args: --set n=2
  states: 810
  expect: {productivity: 29.154698799657936}
  source: Quantitative Verification Benchmark Set

- name: cluster
  model: ../../benchmarks/models/cluster.yaml
  args: --set n=4 --no-symmetry
  states: 820
  expect: {premium: 0.9999212408513793}
  source: Quantitative Verification Benchmark Set

- name: cluster over 2000 h
  model: ../../benchmarks/models/cluster.yaml
  args: --set n=4
  trust: 1.0e-09
  expect: {premium: 0.9999212408513795, below_minimum: 0.007363146871076259, drops: 0.0018221051490239569}
  source: computed independently

- name: enabling degree is the least over the inputs
  text: |
    places: {a: 1, b: 3}
    transitions:
      go: {in: [a, b], rate: 2, servers: inf}
    measures:
      t: {time_to: a == 0}
  expect: {t: 0.5}
  source: closed form

- name: an arc of multiplicity 0 is absent
  text: |
    places: {up: 1, buf: 0}
    transitions:
      go: {in: {up: 1, buf: buf}, rate: 1}
    measures:
      p: {reach: up == 0, at: 1}
  expect: {p: 0.6321205588285577}
  source: closed form

- name: parallel transitions add up
  text: |
    places: {up: 1, down: 0}
    transitions:
      f1: {in: up, out: down, rate: 1}
      f2: {in: up, out: down, rate: 2}
      fix: {in: down, out: up, rate: 7}
    measures:
      a: {steady: up}
      x: {steady: throughput(f2)}
  expect: {a: 0.7, x: 1.4}
  source: closed form

- name: a loop of immediate transitions
  states: 2
  text: |
    places: {up: 1, check: 0, retry: 0, down: 0}
    transitions:
      glitch: {in: up, out: check, rate: 1}
      die: {in: up, out: down, rate: 0.5}
      pass: {in: check, out: up, weight: 1}
      reject: {in: check, out: down, weight: 1}
      again: {in: check, out: retry, weight: 2}
      back: {in: retry, out: check, weight: 1}
      fix: {in: down, out: up, rate: 4}
    measures:
      a: {steady: up}
      retries: {steady: throughput(again)}
  expect: {a: 0.8, retries: 0.8}
  source: closed form

- name: a vanishing start, priorities, and time 0
  text: |
    places: {new: 1, up: 0, dead: 0, never: 0}
    transitions:
      bad: {in: new, out: dead, weight: 1, priority: 2}
      good: {in: new, out: up, weight: 9, priority: 2}
      low: {in: new, out: never, weight: 100}
      die: {in: up, out: dead, rate: 1}
    measures:
      p: {reach: dead, at: [0, 1]}
      c: {cumulative: up, at: 0}
  expect:
    p: [0.1, 0.6689085029457018]
    c: 0
  source: closed form

- name: two closed classes
  text: |
    places: {new: 1, up: 0, down: 0, lemon: 0}
    transitions:
      good: {in: new, out: up, rate: 2}
      bad: {in: new, out: [up, lemon], rate: 1}
      fail: {in: up, out: down, rate: 1}
      fix: {in: down, out: up, rate: 9 - 8 * lemon}
    measures:
      a: {steady: up}
  expect: {a: 0.7666666666666667}
  source: closed form

- name: a periodic ring
  text: |
    places: {a: 1, b: 0, c: 0}
    transitions:
      x: {in: a, out: b, rate: 1}
      y: {in: b, out: c, rate: 2}
      z: {in: c, out: a, rate: 4}
    measures:
      p: {steady: a}
  expect: {p: 0.5714285714285714}
  source: closed form

- name: nearly decomposable
  text: |
    places: {a: 1, b: 0, c: 0, d: 0}
    transitions:
      ab: {in: a, out: b, rate: 1}
      ba: {in: b, out: a, rate: 1}
      cd: {in: c, out: d, rate: 1}
      dc: {in: d, out: c, rate: 1}
      ac: {in: a, out: c, rate: 1e-9}
      ca: {in: c, out: a, rate: 3e-9}
    measures:
      p: {steady: a + b}
  expect: {p: 0.75}
  source: closed form

- name: leaks below the rounding of the diagonal
  text: |
    places: {a: 1, b: 0, safe: 0, unsafe: 0}
    transitions:
      ab: {in: a, out: b, rate: 1}
      ba: {in: b, out: a, rate: 1}
      s: {in: a, out: safe, rate: 3e-18}
      u: {in: a, out: unsafe, rate: 1e-18}
    measures:
      p: {reach: unsafe}
      t: {time_to: safe or unsafe}
  expect: {p: 0.25, t: 5.0e+17}
  source: closed form

- name: tiny probabilities keep their digits
  text: |
    places: {up: 5, down: 0}
    transitions:
      fail: {in: up, out: down, rate: 1e-4, servers: inf}
      fix: {in: down, out: up, rate: 1, servers: inf}
    measures:
      u: {steady: up == 0}
      r: {instant: up == 0, at: 2}
  expect: {u: 9.995001499650072e-21, r: 4.831583825965311e-21}
  source: closed form

- name: a goal that may be missed
  text: |
    places: {up: 1, failed: 0}
    transitions:
      fail: {in: up, out: failed, rate: 2}
      retire: {in: up, rate: 3}
    measures:
      p: {reach: failed}
      t: {time_to: failed}
  expect: {p: 0.4, t: .inf}
  source: closed form

- name: no impulses in a dead marking
  text: |
    places: {up: 3}
    transitions:
      fail: {in: up, rate: 1, servers: inf}
    measures:
      cost: {cumulative: 5 * throughput(fail), at: 1000}
  expect: {cost: 15}
  source: closed form

- name: a short horizon
  text: |
    places: {up: 1}
    transitions:
      fail: {in: up, rate: 0.5}
    measures:
      c: {cumulative: up, at: 0.01}
  expect: {c: 0.00997504161463536}
  source: closed form

- name: 'stiff: repairs of a second over ten years'
  seconds: 30
  text: |
    places: {up: 2, down: 0}
    transitions:
      fail: {in: up, out: down, rate: 1e-5, servers: inf}
      repair: {in: down, out: up, mean: 1 s}
    measures:
      r: {reach: up == 0, at: 10 years}
      mttf: {time_to: up == 0}
  expect: {r: 4.866666598836792e-09, mttf: 18000000149999.996}
  source: closed form

- name: frequency, stay and interval availability
  text: |
    places: {up: 1, down: 0}
    transitions:
      fail: {in: up, out: down, rate: 1}
      repair: {in: down, out: up, rate: 9}
    measures:
      f: {frequency: down}
      mdt: {mean_stay: down}
      ia: {average: up, at: 1}
      hours: {value: f * mdt * 1 year}
  expect: {f: 0.9, mdt: 0.1111111111111111, ia: 0.9099995460007024, hours: 876}
  source: closed form

- name: names and numbers that YAML would retype
  text: |
    params: {λ: 1E-4}
    places: {on: 1, off: 0}
    transitions:
      no: {in: on, out: off, rate: λ}
      yes: {in: off, out: on, rate: 010 * 1e-4}
    measures:
      p: {steady: on}
  expect: {p: 0.9090909090909091}
  source: closed form

- name: units
  text: |
    time_unit: s
    places: {up: 1, down: 0}
    transitions:
      fail: {in: up, out: down, rate: 1000 FIT}
      repair: {in: down, out: up, mean: 2 min}
    measures:
      u: {steady: down}
  expect: {u: 3.333333222222226e-08}
  source: closed form
