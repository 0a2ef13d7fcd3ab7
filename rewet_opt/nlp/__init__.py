"""Shooting and collocation transcriptions for IPOPT. Nothing here knows of concrete."""
