"""The reading of flags' values."""

import json
from decimal import Decimal, InvalidOperation

from rapopt.api.sweep import MAX_POINTS
from rapopt.errors import InputError


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise InputError(f"{flag} should be NAME=VALUE, not {text!r}")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} {name} is given twice")
    return found


def decimal_of(flag: str, text: str) -> Decimal:
    try:
        if (value := Decimal(text)).is_finite() and abs(value.adjusted()) < 300:
            return value
    except InvalidOperation:
        pass
    raise InputError(f"{flag}: {text!r} is not a plain number, such as 1200 or 45.5")


def read_params(texts: list[str] | None) -> dict[str, object]:
    def value_of(text: str) -> object:
        try:
            return json.loads(text.lower()) if text.isalpha() else float(text) if not text.isdigit() else int(text)
        except ValueError:
            return text

    return {
        name.replace("-", "_") if "." not in name else name: value_of(text)
        for name, text in pairs("--param", texts).items()
    }


def read_vary(texts: list[str] | None) -> dict[str, list[float]]:
    """Steps are taken in decimal, so that 0.1:0.3:0.1 ends on 0.3."""
    values = {}
    for name, text in pairs("--vary", texts).items():
        numbers = [decimal_of(f"--vary {name}", part) for part in text.split(":" if ":" in text else ",")]
        if ":" in text:
            start, stop, step = (*numbers, Decimal(1 if numbers[1] >= numbers[0] else -1))[:3]
            if len(numbers) > 3 or not step or not 0 <= (stop - start) / step < MAX_POINTS:
                raise InputError(
                    f"--vary {name}: should be START:STOP or START:STOP:STEP, "
                    f"with a step that leads there in under {MAX_POINTS:,} values"
                )
            numbers = [start + step * place for place in range(int((stop - start) / step) + 1)]
        values[name] = list(map(float, numbers))
    return values
