"""Connects a workspace to a platform: offers out, its databases in, and whether both are flowing."""
