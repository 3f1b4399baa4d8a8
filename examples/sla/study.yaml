# What a promise of uptime costs, with a crew on call and with one on site. All figures are made up.
#   spn solve study.yaml --service on_call --service on_site
name: a pair of servers under a service-level agreement
architecture: k_of_n
failure_modes: basic_modes
service: on_call
params:
  lambda: 2 per year
  repair_time: 4 h
  fee: 100000  # for a year
  # The year's downtime at which each penalty starts, and the share of the fee that is then paid back.
  minor: (1 - 0.9999) * 1 year
  major: (1 - 0.9995) * 1 year
  severe: (1 - 0.999) * 1 year
  minor_refund: 0.1
  major_refund: 0.25
  severe_refund: 1
measures:
  downtime: {distribution: not available, at: 1 year, bands: [minor, major, severe]}
  mean_downtime: {cumulative: not available, at: 1 year}
  expected_penalty:
    value: >-
      fee * (minor_refund * downtime.bands[2] + major_refund * downtime.bands[3] + severe_refund * downtime.bands[4])
