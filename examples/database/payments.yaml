# A payment service must write. It is promised 99.99% a month, and pays for an engineer who is paged for any fault.
name: payments
params: {target: 0.9999, response_time: 15 min}
classes:
  outage: {modes: [UNREACHABLE, READ_ONLY], up: false}
  failover: {modes: [ELECTING], up: false}
  full: {modes: [OK, REPLICA_LOST], reward: 1}
parts:
  engineer:
    use: repairman
    with: {jobs: jobs, priority_jobs: router_jobs, arrival_time: response_time}
drives: {repair_effort: engineer.effort, router_effort: engineer.priority_effort}
