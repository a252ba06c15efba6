"""What every other package rests on: the clock, settings, errors and logs."""
