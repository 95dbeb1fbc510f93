"""This package exports a schedule to LabOne Q, which drives Zurich Instruments' racks."""
