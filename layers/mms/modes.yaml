name: mms/modes
description: The failure modes of section 2.2 of Rabah and Kanoun (1999), for mms/system with or without a spare.
modes:
  C: vacancies == nodes or not connected or not os.working
  D3: vacancies >= 3
  D2: vacancies == 2
  D1: vacancies == 1
  # D0 goes before DD, because user Y accepts DD but not D0.
  D0: any(node.in_service and node.impaired) or not diagnostic.working
  DD: not any(raid.working)
  B: jobs > 0 or any(raid.missing)
  OK: true
signals:
  jobs: jobs
  can_reboot: diagnostic.working
  spare_in_use: spares > 0 and any(node.isolated)
  reboot_request: reboot_request
