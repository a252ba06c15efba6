from solver.planning.grid_bound import GridBound

UpperBound = GridBound
