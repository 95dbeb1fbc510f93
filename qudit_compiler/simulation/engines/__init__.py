"""This package has the engines. Each turns an experiment under noise into records.

`exact` holds a density matrix, `trajectories` samples state vectors, and `frames` samples Pauli
frames. `direct` integrates the whole schedule, as a check on the others. `choice` picks one.
"""
