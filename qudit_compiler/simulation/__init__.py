"""This package simulates a compiled program under noise, and gives the numbers of its report.

The `engines` turn noisy events into records, and `scoring` turns records into fidelities and error
rates. A record is the result of one readout. A `run.Run` joins an engine and the scoring for one
program, and `verification` directs all the runs of `verify`.
"""
