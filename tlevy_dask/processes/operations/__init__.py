"""Operations that make a process from others: sums, linear maps, subordination and tempering."""
