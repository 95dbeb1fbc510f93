"""This package has stabilizer, subsystem and codeword codes, their analysis and circuits."""
