"""The statistics: formula, census, bases, summaries, variational Bayes. No files, network or keys."""
