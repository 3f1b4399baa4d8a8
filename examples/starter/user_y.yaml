# User Y needs every processor: losing one is an outage, and the crew is called at once.
name: user_y
params: {arrival_time: 2 h, delay: 1 week, reboot_time: 10 min}
classes:
  down: {modes: [CRASH, NODE_LOST, CPU_LOST], up: false}
  rebooting: {when: reboot.rebooting, up: false}
  full: {modes: [OK, DISK_LOST], reward: 1}
parts:
  crew:
    use: repairman
    with: {jobs: jobs, urgent: down, arrival_time: arrival_time, delay: delay}
  reboot:
    use: reboot
    with: {reboot_request: reboot_request, stopped: down, reboot_time: reboot_time}
drives: {running: available, repair_effort: crew.effort}
