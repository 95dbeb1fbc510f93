"""This package exports a schedule to Qibolab, which drives the racks of several vendors."""
