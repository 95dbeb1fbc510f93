"""These modules find fault-tolerant ways to prepare, turn and read the logical qudits."""
