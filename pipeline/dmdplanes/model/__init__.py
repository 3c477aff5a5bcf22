"""What a DMD is and does: devices, settings, frames, sequences and temperature."""
