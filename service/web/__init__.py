"""What every route shares: guards, bodies, problems and pages."""
