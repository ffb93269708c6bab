# For a slow model: a surrogate from half of the runs, corrected by the others
name: surrogate
