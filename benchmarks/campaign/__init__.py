"""Provokes alarms through every input amid faults, and checks what every output delivers.

One real agent has all the inputs and outputs at once. The campaign stops at the first promise of
the manual that the agent breaks, and says which.

- `rounds` has the schedule.
- `parts` says what a part that can fail is, and has the network link that several share.
- `inputs` has a device of each kind, and `agent` the agent's process, config, clock and disk.
- `broker`, `destinations` and `servers` have the outputs, each with the check of what it delivered.
"""
