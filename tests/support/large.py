"""Models with many states, each of which has few successors."""


def ladder_file(count):
    """A `.pomdp` file: `run` may move one state on, and the state is read to within one."""
    lines = [
        f"states: {count} actions: run replace observations: {count} discount: 0.95 start: 0",
        "T: * : * : * 0.0",
        "T: run identity",
        "T: replace : * : 0 1",
        "O: * identity",
        "R: * : * : * : * -100",
    ]
    for state in range(count - 1):
        lines += [
            f"T: run : {state} : {state} 0.6",
            f"T: run : {state} : {state + 1} 0.4",
            f"O: * : {state} : {state} 0.8",
            f"O: * : {state} : {state + 1} 0.2",
            f"R: run : {state} : * : * {-state}",
        ]
    return "\n".join(lines)
