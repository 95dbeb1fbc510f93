"""These modules find fault-tolerant preparations, gates and readouts of logical qudits."""
