"""The largest inputs accepted. Each is checked before memory is taken for it."""

MAX_SUBCARRIERS = 4096
MAX_USERS = 1024
MAX_RELAYS = 16
MAX_BLOCKS = 10**9
MAX_EVENTS = 100_000
MAX_SWEEP_POINTS = 100_000
MAX_SCENARIO_BYTES = 16 * 2**20
MAX_TRACE_BYTES = 2 * 2**30  # once unpacked
MAX_ARRIVALS = 10**7  # the rows of a traffic file
MAX_DELAY_BLOCKS = 1000  # of CSI or of a decision: each block of delay holds one in memory
