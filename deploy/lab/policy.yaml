# The same on all three nodes. What it leaves out is strict: every hop is authenticated.
protect:
  - name: commands-out
    when: { origin: local, source: ipn:1.0, destination: ipn:3.0, administrative: false }
    sign: true
    encrypt: true
  - name: telemetry-out
    when: { origin: local, source: ipn:3.0, destination: ipn:1.0, administrative: false }
    sign: true
    encrypt: true
accept:
  - name: commands-in
    when: { local: true, source: ipn:1.0, destination: ipn:3.0, administrative: false }
    signed: true
    encrypted: true
  - name: telemetry-in
    when: { local: true, source: ipn:3.0, destination: ipn:1.0, administrative: false }
    signed: true
    encrypted: true
