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


def wearing_model(states, actions):
    """A document of a few kilobytes whose every action has a full matrix."""
    return {
        "states": [f"s{state}" for state in range(states)],
        "discount_rate": 0.01,
        "observation": [
            {"type": "normal", "mean": state / states, "sd": 0.1} for state in range(states)
        ],
        "actions": [
            {
                "name": f"a{action}",
                "wear": {"type": "exponential", "mean": 1 + action / 10},
                "duration": {"type": "fixed", "value": 1 + action},
                "reward_rate": [-state - action / 10 for state in range(states)],
            }
            for action in range(actions)
        ],
    }
