name: raid
description: A disk array (mirror, RAID 5 or RAID 6) with hot spares, rebuilds, read errors and one or more access paths.
params:
  n: 2  # disks in the array, without spares
  parity: 1  # lost disks that it survives: 1 for a mirror or RAID 5, 2 for RAID 6
  spares: 0  # hot spares, which do not fail while they wait
  paths: 1  # access paths, of which one is needed: 2 for dual access
  lambda:  # failure rate of one disk
  lambda_path: 0 per h  # failure rate of one access path
  read_error: 0  # chance that reading one whole disk meets an unrecoverable error
  repair_time: 2 h  # mean time to replace a disk or repair a path
  rebuild_time: 6 h  # mean time to rebuild one disk
  restore_time: 24 h  # mean time to restore lost data, once the disks are in place
  fixed_rebuild: false  # a rebuild takes exactly rebuild_time
require: [parity < n, parity == floor(parity), read_error >= 0 and read_error <= 1]
inputs:
  running: true  # failures happen only while this holds
  repair_effort: 1  # repairers at work on each job, from 0 to 1
# A failed disk leaves both a gap in the array (missing) and a job (broken). Replacing it gives a blank disk.
places: {up: n, missing: 0, broken: 0, blank: spares, unreadable: 0, paths_up: paths, paths_broken: 0}
transitions:
  fail: {in: up, out: [missing, broken], rate: lambda, servers: inf, guard: running and not data_lost, failure: true}
  replace: {in: broken, out: blank, rate: repair_effort / repair_time, servers: inf}
  rebuild:
    {in: [missing, blank], out: up, rate: clean_read / rebuild_time, guard: not data_lost,
     cases: {when: fixed_rebuild, delay: {fixed: rebuild_time}}}
  # A fixed rebuild reads at an even pace, and so meets errors at a constant rate.
  rebuild_fail:
    {out: unreadable, rate: bad_read / rebuild_time, guard: rebuilding, failure: true,
     cases: {when: fixed_rebuild, rate: 'if(missing == parity, (parity - n) * ln(1 - read_error), 0) / rebuild_time'}}
  restore:
    {in: {missing: missing, blank: missing, unreadable: unreadable}, out: {up: missing}, mean: restore_time, guard: data_lost}
  path_fail: {in: paths_up, out: paths_broken, rate: lambda_path, servers: inf, guard: running, failure: true}
  path_repair: {in: paths_broken, out: paths_up, rate: repair_effort / repair_time, servers: inf}
define:
  # A read error loses data only when no parity is left to correct it.
  clean_read: if(missing == parity, (1 - read_error) ^ (n - parity), 1)
  # Not 1 - clean_read: only arithmetic on constants keeps the digits of a tiny chance.
  bad_read: if(missing == parity, 1 - (1 - read_error) ^ (n - parity), 0)
  data_lost: missing > parity or unreadable
  rebuilding: missing > 0 and blank > 0 and not data_lost
  working: not data_lost and paths_up > 0
  degraded: working and missing + jobs > 0
  jobs: broken + paths_broken
