"""Landed duty cycle: the share of time that each mirror spends on."""
