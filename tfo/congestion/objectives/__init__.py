"""What a plan may minimise, one file each. `base` says what an objective is."""
