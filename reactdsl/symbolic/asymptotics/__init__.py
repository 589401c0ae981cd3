"""Invasion, fixation, slow manifolds and extinction times: results that hold as the size grows."""
