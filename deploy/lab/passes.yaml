# A pass of 20 seconds, twice a minute, for ever: on the minute and on the half minute.
timeZero: 2025-01-01T00:00:00Z
contacts:
  - from: ipn:2.0 # the ground station
    to: ipn:3.0 # the spacecraft
    duration: 20s
    every: 30s
    rate: 2Mbit/s
    returnRate: 8Mbit/s
    lightTime: 10ms
