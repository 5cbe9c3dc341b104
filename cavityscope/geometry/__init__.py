"""Fit a body of revolution to a cavity's wall points, and derive its stretch and migration."""
