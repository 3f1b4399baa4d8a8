# The three layers, and the questions to ask of them. To compare the two users:
#   spn solve study.yaml --service user_x.yaml --service user_y.yaml
name: A two-node server
architecture: architecture.yaml
failure_modes: modes.yaml
service: user_x.yaml
measures:
  call_outs_per_year: {steady: throughput(crew.arrive) * 1 year}
  reboots_per_year: {steady: throughput(reboot.finish) * 1 year}
  outage_within_30_days: {reach: down, at: 30 d}
  hours_of_work_lost: {cumulative: 1 - reward, at: 1 year}
  # `above` is the chance of more than four hours down in the first year.
  downtime: {distribution: not available, at: 1 year, levels: 4 h}
