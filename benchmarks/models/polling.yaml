name: cyclic polling (Ibe and Trivedi 1990), with n of 16 stations in use
params: {n: 2}
blocks:
  station:
    params: {load: 0}
    ports: [server, next]
    places: {full: 0, serving: 0}
    transitions:
      arrive: {out: full, inhibit: full, rate: load}
      skip: {in: server, out: next, inhibit: full, rate: 200}
      start: {in: [server, full], out: [serving, full], rate: 200}
      serve: {in: [serving, full], out: next, rate: 1}
places: {at1: 1, at2: 0, at3: 0, at4: 0, at5: 0, at6: 0, at7: 0, at8: 0, at9: 0,
         at10: 0, at11: 0, at12: 0, at13: 0, at14: 0, at15: 0, at16: 0}
parts:
  s1: {use: station, with: {load: (n >= 1) / n, server: at1, next: at2}}
  s2: {use: station, with: {load: (n >= 2) / n, server: at2, next: at3}}
  s3: {use: station, with: {load: (n >= 3) / n, server: at3, next: at4}}
  s4: {use: station, with: {load: (n >= 4) / n, server: at4, next: at5}}
  s5: {use: station, with: {load: (n >= 5) / n, server: at5, next: at6}}
  s6: {use: station, with: {load: (n >= 6) / n, server: at6, next: at7}}
  s7: {use: station, with: {load: (n >= 7) / n, server: at7, next: at8}}
  s8: {use: station, with: {load: (n >= 8) / n, server: at8, next: at9}}
  s9: {use: station, with: {load: (n >= 9) / n, server: at9, next: at10}}
  s10: {use: station, with: {load: (n >= 10) / n, server: at10, next: at11}}
  s11: {use: station, with: {load: (n >= 11) / n, server: at11, next: at12}}
  s12: {use: station, with: {load: (n >= 12) / n, server: at12, next: at13}}
  s13: {use: station, with: {load: (n >= 13) / n, server: at13, next: at14}}
  s14: {use: station, with: {load: (n >= 14) / n, server: at14, next: at15}}
  s15: {use: station, with: {load: (n >= 15) / n, server: at15, next: at16}}
  s16: {use: station, with: {load: (n >= 16) / n, server: at16, next: at1}}
define:
  waiting: s1.full + s2.full + s3.full + s4.full + s5.full + s6.full + s7.full + s8.full
    + s9.full + s10.full + s11.full + s12.full + s13.full + s14.full + s15.full + s16.full
measures:
  long_run: {steady: s1.full and not s1.serving}
  at_a_time: {instant: waiting, at: 10}
  up_to_a_time: {cumulative: s1.serving, at: 10}
  reach_in_time: {reach: waiting >= 0.7 * n, at: 10}
  first_passage: {time_to: waiting >= 0.7 * n}
