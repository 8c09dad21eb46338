"""What ICA reads: recordings, subsamples of them, and MNE's sensors."""
