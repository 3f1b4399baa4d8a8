name: repairman
description: A repair crew that is called out at once or after a delay, does every job, and leaves.
params:
  crew: 1  # repairers, who come and go together
  arrival_time: 2 h  # mean time to come when the call is urgent
  resident: false  # the crew is always on site
inputs:
  jobs:  # repairs waiting or under way
  priority_jobs: 0  # how many of those jobs come first
  urgent: true  # the call-out is immediate, not delayed
  delay: 1 week  # mean time to come when the call is not urgent
places: {on_site: resident}
transitions:
  arrive: {inhibit: on_site, out: on_site, mean: 'if(urgent, arrival_time, delay)', guard: jobs > 0}
  leave: {in: on_site, weight: 1, priority: 1, guard: jobs == 0 and not resident}
define:
  # The crew shares itself evenly among the jobs of one rank, and no job gets more than one repairer.
  priority_effort: on_site * min(1, crew / max(1, priority_jobs))
  effort: on_site * min(1, max(0, crew - priority_jobs) / max(1, jobs - priority_jobs))
