"""From a historian's export to a running fleet, in steps that can be left, resumed and undone."""
