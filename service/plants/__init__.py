"""Plants: filters that share crews, a duty and each other's load, and one plan for them all."""
