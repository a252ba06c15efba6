"""From samples to windows to a belief and alarms. Nothing here knows SQL or HTTP."""
