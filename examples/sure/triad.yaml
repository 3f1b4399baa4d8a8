name: three voting processors and a cold spare
params: {lambda: 1e-4, mean: 2.7e-4, spread: 1.3e-3}
places: {sound: 3, faulty: 0, spare: 1}
define:
  outvoted: faulty >= sound
transitions:
  fault: {in: sound, out: faulty, rate: lambda, servers: inf, guard: not outvoted}
  swap: {in: [faulty, spare], out: sound, delay: {mean: mean, std: spread}}
  go_alone: {in: [faulty, sound], inhibit: spare, delay: {mean: mean, std: spread}}
measures:
  failure: {bounds: outvoted, at: [1, 10]}
