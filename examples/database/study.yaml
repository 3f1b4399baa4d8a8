name: A database over three zones
architecture: architecture.yaml
failure_modes: modes.yaml
service: payments.yaml
params: {month: 30 d}
measures:
  call_outs_per_year: {steady: throughput(engineer.arrive) * 1 year}
  # `above` is the chance that the month breaks the agreement.
  downtime: {distribution: not available, at: month, levels: (1 - target) * month}
