"""Many runs at many points: cut into chunks, run here or on a cluster, kept on disk, and put together."""
