description: The mains dip three times in an hour, then fail for 90 s, and later for 15 minutes.
events:
  - {fault: undervoltage, at: 10 min, for: 2 s}
  - {fault: mains_loss, at: 30 min, for: 2 s}
  - {fault: undervoltage, at: 50 min, for: 2 s}
  - {fault: mains_loss, at: 2 h, for: 90 s}
  - {fault: blackout, at: 4 h, for: 15 min}
