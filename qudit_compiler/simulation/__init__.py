"""This package simulates a compiled program under noise, and gives the figures of its report.

The `engines` turn noisy events into records, and `scoring` turns records into figures. A `run.Run`
joins the two for one program, and `verification` directs all the runs of `verify`.
"""
