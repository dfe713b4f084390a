"""The command line: the only place that reads the program's flags."""
