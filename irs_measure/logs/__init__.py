"""Records on disk: the log of a run, the logs of earlier releases, and files of arrays."""
