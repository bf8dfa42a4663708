"""Many independent runs, on local processes or on a cluster, with those that finish kept."""
