"""The pages that lead from an export to a running fleet."""
