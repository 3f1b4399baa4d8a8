name: Y5
description: The multiprocessor of Rabah and Kanoun (1999) in the extended architecture, with a spare node, for user Y.
architecture: mms/system
failure_modes: mms/modes
service: mms/user_y
truncation: 2
params:  # the published values; the other rates are in nets/mms/system.yaml
  nodes: 4
  spares: 1
  repair_time: 2 h
  arrival_time: 2 h
  reboot_time: 20 min
  delay_minor: 1 week
  delay_major: 1 week
  lambda_ph: 1e-6 per h
  lambda_rcc: 1e-7 per h
measures:
  spare_use: {steady: 8760 * spare_in_use}  # in hours per year
