"""The paper's notation for a distribution, such as ed[31761] or wd[31597, 0.895]."""

from rtdkit.wording import show_number


def notation(name: str, *parameters: float) -> str:
    return f"{name}[{', '.join(map(ungrouped, parameters))}]"


def ungrouped(value: float) -> str:
    """Here a comma parts the parameters, so it must not group their digits too."""
    return show_number(value).replace(",", "")
