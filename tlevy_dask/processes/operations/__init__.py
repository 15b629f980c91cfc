"""Operations that take processes and give a process."""
